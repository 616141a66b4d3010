package disk

import (
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/platform/sim"
	"github.com/goirs/go-irs/sched"
)

// The tests of this file run the real scheduler and its threads on a simulated machine and disk.

var (
	solidState = Profile{ReadLatency: 200 * time.Microsecond, ReadBandwidth: 500e6, Depth: 32, ReadIOPS: 20_000, WriteIOPS: 20_000}
	rotating   = Profile{ReadLatency: 8 * ms, ReadBandwidth: 100e6}
)

// A simDisk keeps to its profile. Each transfer has it to itself for its cost, in order of arrival,
// and then takes the rest of its latency beside others.
type simDisk struct {
	t     *testing.T
	m     *sim.Machine
	s     *Scheduler
	costs costs
	files int

	mu      sync.Mutex
	free    time.Time
	foreign time.Duration // that each transfer waits behind another process's
	log     []simTransfer
}

type simTransfer struct {
	name string
	size int
	at   time.Duration
}

func onSimDisk(t *testing.T, p Profile, test func(*testing.T, *simDisk)) {
	sim.Run(t, sim.Config{WakeCost: 5 * time.Microsecond}, func(t *testing.T, m *sim.Machine) {
		test(t, &simDisk{t: t, m: m, s: newScheduler(t, p), costs: newModel(findings{Profile: must(p.completed())}).costs})
	})
}

func (d *simDisk) serve(name string, o op, n int) {
	d.mu.Lock()
	wait := max(time.Until(d.free), 0) + d.costs[o].busy + d.costs[o].moving(n)
	d.free, d.log = time.Now().Add(wait), append(d.log, simTransfer{name, n, d.m.Now()})
	wait += d.costs[o].overlap() + d.foreign
	d.mu.Unlock()
	d.m.Block(wait)
}

// stall has the disk do nothing for a while, as when it flushes its cache.
func (d *simDisk) stall(length time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.free = time.Now().Add(max(time.Until(d.free), 0) + length)
}

// taken returns the transfers since it was last called.
func (d *simDisk) taken() (log []simTransfer) {
	d.mu.Lock()
	defer d.mu.Unlock()
	log, d.log = d.log, nil
	return log
}

// A simFile is a gigabyte without contents, at a place on a simDisk.
type simFile struct {
	medium // nil: a simulation does not reach the rest
	disk   *simDisk
	name   string
	place  uint64
	offset atomic.Int64
	lock   sync.Mutex
	file   *File
}

const simFileSize = 1 << 30

func (d *simDisk) open(name string, place uint64) *simFile {
	m := &simFile{disk: d, name: name, place: place * simFileSize}
	all := traits{readable: true, writable: true, versioned: true, awaitsWriteBack: true, sector: 512, memory: 512, block: 4096}
	d.files++
	m.file = must(d.s.adopt(name, m, all, identity{device: "disk", inode: uint64(d.files)}))
	return m
}

func (m *simFile) readAt(p []byte, _ int64, _ bool) (int, error) {
	m.disk.serve(m.name, opRead, len(p))
	return len(p), nil
}

func (m *simFile) writeAt(p []byte, _ int64, _ bool) (int, error) {
	m.disk.m.ComputeAs("copy", 10*time.Microsecond)
	return len(p), nil
}

func (m *simFile) writeBack(_, n int64, _ bool) error {
	m.disk.serve(m.name, opWrite, int(n))
	return nil
}

func (m *simFile) seek(off int64, whence int) (int64, error) {
	if whence == io.SeekStart {
		m.offset.Store(0)
	}
	return m.offset.Add(off), nil
}

func (m *simFile) locate(int64) (extent, bool) { return extent{0, simFileSize, m.place}, true }
func (m *simFile) offsetLock() *sync.Mutex     { return &m.lock }
func (*simFile) version() (version, error)     { return version{size: simFileSize}, nil }
func (*simFile) evict(int64, int64)            {}
func (*simFile) close() error                  { return nil }

// A simStream is a task and its periods.
type simStream struct {
	streaming
	*simFile
	size   int
	period time.Duration
	seeks  bool
}

func (d *simDisk) stream(o op, size int, period time.Duration) *simStream {
	m := d.open(fmt.Sprint(d.files), uint64(d.files*7919%1009))
	return &simStream{streaming: stream(newTask(m.file, o, size), period), simFile: m, size: size, period: period}
}

func (d *simDisk) streams(n int, o op, size int, period time.Duration) (all []*simStream) {
	for range n {
		all = append(all, d.stream(o, size, period))
	}
	d.taken()
	return all
}

// play runs the streams from a common start, and returns how many periods were late or skipped.
func (d *simDisk) play(length time.Duration, streams ...*simStream) (lost int) {
	var all sync.WaitGroup
	var missed atomic.Int64
	start := time.Now()
	for _, s := range streams {
		all.Go(func() {
			data, done := alignedBytes(s.size), make(chan struct{}, 1)
			for release := start; release.Before(start.Add(length)); release = release.Add(s.period) {
				time.Sleep(time.Until(release))
				due := release.Add(s.period)
				if s.seeks {
					must(s.seek(rand.Int64N(simFileSize/2)&^4095, io.SeekStart))
				}
				if time.Now().Before(due) {
					s.Start(sched.Request{Deadline: due, Data: data, Done: func() { done <- struct{}{} }})
					<-done
					assert.NoError(d.t, s.Finish().Err)
				}
				if !time.Now().Before(due) {
					missed.Add(1)
				}
			}
		})
	}
	all.Wait()
	return int(missed.Load())
}

// readInBulk keeps the disk busy with best effort until the test ends.
func (d *simDisk) readInBulk(readers int) {
	var all sync.WaitGroup
	ctx, f := d.t.Context(), d.open("bulk", 500).file
	for range readers {
		all.Go(func() {
			for off, data := int64(0), alignedBytes(1<<20); ctx.Err() == nil; off += 1 << 20 {
				must(f.ReadAt(data, off%simFileSize))
			}
		})
	}
	d.t.Cleanup(all.Wait)
}

func names(log []simTransfer) string {
	var all []string
	for _, t := range log {
		all = append(all, t.name)
	}
	return strings.Join(all, " ")
}

func TestSimScanGivesWayOnlyToADeadlineThatNeedsIt(t *testing.T) {
	for due, want := range map[time.Duration]string{time.Hour: "head a b c d", 20 * ms: "head c d a b"} {
		onSimDisk(t, rotating, func(t *testing.T, d *simDisk) {
			var waits []func() sched.Result
			ask := func(name string, place uint64, due time.Duration) {
				waits = append(waits, begin(newTask(d.open(name, place).file, opRead, 4096), in(due, 4096)))
			}
			ask("head", 0, time.Hour)
			ask("d", 4, time.Hour)
			ask("b", 2, time.Hour)
			ask("c", 3, due)
			ask("a", 1, time.Hour)
			for _, wait := range waits {
				require.NoError(t, wait().Err)
			}
			assert.Equal(t, want, names(d.taken()))
		})
	}
}

// The bulk reader's next request is always the nearest, so only their deadlines get refills a turn.
func TestSimRefillsComeBeforeTheRingsRunDry(t *testing.T) {
	for name, p := range map[string]Profile{"rotating": rotating, "solid-state": solidState} {
		onSimDisk(t, p, func(t *testing.T, d *simDisk) {
			var streams []*simStream
			random := rand.New(rand.NewPCG(1, 2))
			for free := reservable; ; {
				size := 8192 << random.IntN(4)
				if p.Depth > 1 {
					size *= 4
				}
				s := d.stream(opRead, size, time.Duration(20+random.IntN(40))*ms)
				free -= s.Cost().Seconds() / s.period.Seconds()
				if free < 0 {
					break
				}
				streams = append(streams, s)
			}
			d.readInBulk(2)
			assert.Zero(t, d.play(3*time.Second, streams...), name)
			assert.Equal(t, reservable, streams[0].Resource().Capacity(), name)
			assert.Greater(t, len(streams), 20, name)
			assert.Greater(t, strings.Count(names(d.taken()), "bulk"), 20, name)
		})
	}
}

func TestSimPeriodsNeedNoDevice(t *testing.T) {
	onSimDisk(t, solidState, func(t *testing.T, d *simDisk) {
		s := d.stream(opRead, 16<<10, 20*ms)
		fill, size := s.Buffered()
		assert.Equal(t, []int{496 << 10, 512 << 10}, []int{fill, size})
		d.taken()
		for range 200 {
			done := false
			s.Start(sched.Request{Deadline: time.Now().Add(s.period), Data: make([]byte, s.size), Done: func() { done = true }})
			require.True(t, done, "the first period too")
			require.LessOrEqual(t, s.Finish().Used, s.Cost())
			time.Sleep(s.period)
		}
		log := d.taken()
		assert.Len(t, log, 200/16)
		for _, read := range log {
			assert.Equal(t, 256<<10, read.size)
		}
	})
}

func TestSimStreamsThatStartTogetherTakeTurns(t *testing.T) {
	for _, o := range []op{opRead, opWrite} {
		onSimDisk(t, solidState, func(t *testing.T, d *simDisk) {
			assert.Zero(t, d.play(time.Second, d.streams(64, o, 16<<10, 20*ms)...))
			perPeriod := map[time.Duration]int{}
			for _, transfer := range d.taken() {
				perPeriod[transfer.at/(20*ms)]++
				require.LessOrEqual(t, perPeriod[transfer.at/(20*ms)], 2*64/batchRequests, o)
			}
			assert.NotEmpty(t, perPeriod)
		})
	}
}

func TestSimStallIsRiddenOut(t *testing.T) {
	onSimDisk(t, solidState, func(t *testing.T, d *simDisk) {
		streams := append(d.streams(32, opRead, 16<<10, 20*ms), d.streams(32, opWrite, 20_000, 40*ms)...)
		lostIn := func(stall time.Duration) int {
			time.AfterFunc(500*ms, func() { d.stall(stall) })
			return d.play(stall+time.Second, streams...)
		}
		assert.Zero(t, lostIn(minCover-50*ms))
		assert.InDelta(t, reservable, streams[0].Resource().Capacity(), 0.01)

		before := time.Now()
		assert.Positive(t, lostIn(1500*ms), "no ring was that deep")
		assert.InDelta(t, 1500*ms, streams[0].Stalled(before), float64(100*ms), "and the device is to blame")
		d.play(time.Second, streams...)
		assert.Zero(t, lostIn(1500*ms), "now they are")
		assert.Zero(t, streams[0].Stalled(time.Now().Add(-400*ms)))
	})
}

// Every transfer waits 20 ms behind another process's, so only many at once reach the streams' rate.
func TestSimStreamsKeepTheirShareBehindADeepQueue(t *testing.T) {
	onSimDisk(t, solidState, func(t *testing.T, d *simDisk) {
		streams := d.streams(32, opRead, 64<<10, 20*ms)
		d.foreign = 20 * ms
		assert.Zero(t, d.play(2*time.Second, streams...))
		assert.Equal(t, reservable, streams[0].Resource().Capacity(), "what is ridden out takes no reservation away")
		assert.Greater(t, d.m.Threads(), 8)
		time.Sleep(time.Minute)
		assert.Equal(t, 1, d.m.Threads())
	})
}

func TestSimOverloadedDeviceLosesCapacity(t *testing.T) {
	onSimDisk(t, solidState, func(t *testing.T, d *simDisk) {
		streams := d.streams(32, opRead, 128<<10, 20*ms)
		d.costs[opRead].perByte *= 4
		d.play(2*time.Second, streams...)
		assert.Less(t, streams[0].Resource().Capacity(), reservable/3)
	})
}

// pinned is a core that never moves.
type pinned int

func (c pinned) Attach(t *platform.Thread) (detach func()) { t.Pin([]int{int(c)}); return func() {} }
func (pinned) Wanted(time.Time) bool                       { return false }

func TestSimLateThreadIsNotTheDevicesFault(t *testing.T) {
	onSimDisk(t, solidState, func(t *testing.T, d *simDisk) {
		start := time.Now()
		reader, writer := d.stream(opRead, 16<<10, 20*ms), d.stream(opWrite, 16<<10, 20*ms)
		reader.Place(pinned(1))
		writer.Place(pinned(1))
		time.AfterFunc(110*ms, func() { d.m.Stall(1, 250*ms) })
		var lost [2]int
		var both sync.WaitGroup
		for i, s := range []*simStream{reader, writer} {
			both.Go(func() { lost[i] = d.play(time.Second, s) })
		}
		both.Wait()
		assert.Zero(t, lost[0], "a ring rides that out too")
		assert.Equal(t, 12, lost[1])
		assert.Zero(t, writer.Stalled(start))
		assert.Equal(t, reservable, writer.Resource().Capacity())
	})
}

func TestSimThreadsStartWhenNeededOnTheCoreThatPays(t *testing.T) {
	onSimDisk(t, solidState, func(t *testing.T, d *simDisk) {
		streams := d.streams(2, opWrite, 16<<10, 20*ms)
		assert.Zero(t, d.m.Threads())
		for cpu, s := range streams {
			s.Place(pinned(cpu))
			assert.Zero(t, d.play(20*time.Second, s))
			for _, slice := range d.m.Slices() {
				require.Equal(t, cpu, slice.CPU)
				require.False(t, slice.Normal)
			}
			assert.Equal(t, 2*(cpu+1), d.m.Threads(), "one to copy, and one to write back")
		}
		assert.InDelta(t, 20*time.Microsecond, streams[0].CPUCost(), float64(6*time.Microsecond), "a wake-up and a copy")
		for _, s := range streams {
			require.NoError(t, s.file.Close())
		}
		time.Sleep(ms)
		assert.Zero(t, d.m.Threads())
	})
}

func TestSimSeekingStreamsLoadNothingAndShowTheirCost(t *testing.T) {
	onSimDisk(t, solidState, func(t *testing.T, d *simDisk) {
		streams := d.streams(16, opRead, 4096, 20*ms)
		for _, s := range streams {
			s.seeks = true
		}
		streaming := streams[0].CPUCost()
		assert.Zero(t, d.play(time.Second, streams...))
		assert.Greater(t, streams[0].CPUCost(), streaming, "a wake-up before each read and one after it")
		assert.False(t, slices.ContainsFunc(d.taken(), func(read simTransfer) bool { return read.size > 4096 }))
		assert.Less(t, streams[0].Resource().Capacity(), reservable/3, "each has reserved a sixteenth of a request")

		s := streams[0]
		s.seeks = false
		assert.Zero(t, d.play(200*ms, s))
		fill, size := s.Buffered()
		assert.Greater(t, fill, size/2, "it reads ahead again")
	})
}

func TestSimDirtyPagesStayBounded(t *testing.T) {
	onSimDisk(t, solidState, func(t *testing.T, d *simDisk) {
		s := d.stream(opWrite, 20_000, 40*ms)
		assert.Zero(t, d.play(4*time.Second, s))
		for _, write := range d.taken()[1:] {
			assert.InDelta(t, 240<<10, write.size, 24<<10)
		}
		d.stall(time.Minute)
		var dirty, bound int
		time.AfterFunc(50*time.Second, func() { dirty, bound = s.Buffered() })
		assert.Zero(t, d.play(3*time.Second, s))
		assert.Positive(t, d.play(time.Minute, s))
		assert.Equal(t, 4*25*20_000, bound, "four seconds' worth")
		assert.InDelta(t, bound, dirty, 20_000)
		assert.Zero(t, d.play(time.Second, s))
	})
}
