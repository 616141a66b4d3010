package disk

import (
	"errors"
	"io"
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/sched"
)

func in(d time.Duration, n int) sched.Request {
	return sched.Request{Deadline: time.Now().Add(d), Data: make([]byte, n)}
}

// scanOrder queues a read of each file behind a held one, and returns the order
// in which the files are served.
func scanOrder(t *testing.T, files []*fake, inodes []uint64) (order []int) {
	synctest.Test(t, func(t *testing.T) {
		s := newScheduler(t, serial)
		g := newGate(t)
		holder := &fake{before: g.hook, extent: func(int64) (extent, bool) { return extent{end: 1 << 20}, true }}
		waits := []func() sched.Result{begin(must(holder.open(t, s, create(t, noise(1, 99), os.O_RDONLY)).Reader(9, false)), in(time.Hour, 9))}
		await(g.arrived)
		for i, m := range files {
			m.before = func(call) error { order = append(order, i); return nil }
			f := m.open(t, s, create(t, noise(1, 99), os.O_RDONLY))
			f.id.inode = inodes[i]
			waits = append(waits, begin(must(f.Reader(9, false)), in(time.Hour+time.Duration(i)*time.Minute, 9)))
		}
		g.open()
		for _, wait := range waits {
			require.NoError(t, wait().Err)
		}
	})
	return order
}

func TestScanOrder(t *testing.T) {
	at := func(e extent) *fake { return &fake{extent: func(int64) (extent, bool) { return e, true }} }
	t.Run("by physical position", func(t *testing.T) {
		files := []*fake{at(extent{0, 4096, 3 << 20}), at(extent{0, 4096, 1 << 20}), at(extent{0, 4096, 2 << 20})}
		assert.Equal(t, []int{1, 2, 0}, scanOrder(t, files, []uint64{1, 2, 3}))
	})
	t.Run("by inode without FIEMAP", func(t *testing.T) {
		assert.Equal(t, []int{2, 0, 1}, scanOrder(t, []*fake{{}, {}, {}}, []uint64{20, 30, 10}))
	})
	t.Run("by inode when the extent is not the one asked for", func(t *testing.T) {
		files := []*fake{at(extent{8192, 9000, 1}), at(extent{0, 0, 2}), at(extent{0, -1, 3})}
		assert.Equal(t, []int{2, 0, 1}, scanOrder(t, files, []uint64{20, 30, 10}))
	})
}

func TestLargeRequestDoesNotBlockAnUrgentOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newScheduler(t, serial)
		g := newGate(t)
		m := &fake{before: g.hook}
		large := begin(must(m.open(t, s, create(t, noise(1, 1<<20), os.O_RDONLY)).Reader(1<<19, false)), in(time.Hour, 1<<19))
		assert.Len(t, await(g.arrived).data, minPiece)
		urgent := begin(must(must(s.Open(create(t, noise(1, 99), os.O_RDONLY))).Reader(9, false)), in(0, 9))
		g.pass <- struct{}{}
		assert.NoError(t, urgent().Err)
		g.open()
		assert.Equal(t, 1<<19, large().N)
	})
}

func TestStalledBestEffortDoesNotBlockADeadline(t *testing.T) {
	for _, p := range []Profile{serial, parallel} {
		s := newScheduler(t, p)
		g := newGate(t)
		stalled := (&fake{before: g.hook}).open(t, s, create(t, noise(1, 1<<16), os.O_RDONLY))
		var others sync.WaitGroup
		for range 10 {
			others.Go(func() { must(stalled.ReadAt(make([]byte, 9), 0)) })
			wait := begin(must(stalled.Reader(9, false)), sched.Request{Deadline: time.Now(), Unreserved: true, Data: make([]byte, 9)})
			others.Go(func() { assert.NoError(t, wait().Err) })
		}
		await(g.arrived)
		reader := must(must(s.Open(create(t, noise(1, 99), os.O_RDONLY))).Reader(9, false))
		assert.NoError(t, begin(reader, in(20*time.Millisecond, 9))().Err)
		g.open()
		others.Wait()
	}
}

func TestSeveralInFlight(t *testing.T) {
	s := newScheduler(t, parallel)
	g := newGate(t)
	f := (&fake{before: g.hook}).open(t, s, create(t, noise(1, 1<<16), os.O_RDONLY))
	var waits []func() sched.Result
	for range 4 {
		waits = append(waits, begin(must(f.Reader(512, false)), in(time.Hour, 512)))
		await(g.arrived)
	}
	g.open()
	for _, wait := range waits {
		assert.Equal(t, 512, wait().N)
	}
}

func TestBestEffortGetsThroughEndlessLateRequests(t *testing.T) {
	s := newScheduler(t, serial)
	f := must(s.Open(create(t, noise(1, 1<<16), os.O_RDONLY)))
	var stop atomic.Bool
	var streams sync.WaitGroup
	for range 3 {
		reader, r := must(f.Reader(4096, true)), in(-time.Second, 4096)
		r.Done = func() {
			if stop.Load() {
				streams.Done()
			} else {
				reader.Start(r)
			}
		}
		streams.Add(1)
		reader.Start(r)
	}
	served := make(chan int)
	go func() { served <- must(f.ReadAt(make([]byte, 100), 0)) }()
	assert.Equal(t, 100, await(served))
	stop.Store(true)
	streams.Wait()
}

func TestCancelGivesBackWhatWasNotRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newScheduler(t, serial)
		g, raw := newGate(t), create(t, noise(1, 1<<18), os.O_RDONLY)
		f := (&fake{before: g.hook}).open(t, s, raw)
		running, waiting := must(f.Reader(1<<17, false)), must(f.Reader(1<<17, false))
		first := begin(running, in(time.Hour, 1<<17))
		await(g.arrived)
		second := begin(waiting, in(time.Hour, 1<<17))

		waiting.Cancel()
		assert.Equal(t, sched.Result{Err: sched.ErrCanceled}, second())
		running.Cancel()
		g.open()
		got := first()
		assert.ErrorIs(t, got.Err, sched.ErrCanceled)
		assert.Equal(t, minPiece, got.N)
		assert.EqualValues(t, minPiece, offset(raw))
	})
}

func TestCloseDoesNotWaitForTheKernel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newScheduler(t, serial)
		g := newGate(t)
		m := &fake{before: g.hook}
		f := m.open(t, s, create(t, noise(1, 1<<18), os.O_RDONLY))
		inKernel := begin(must(f.Reader(1<<17, false)), in(0, 1<<17))
		await(g.arrived)
		waiting := begin(must(f.Reader(9, false)), in(time.Hour, 9))
		caller := make(chan error)
		go func() {
			_, err := f.ReadAt(make([]byte, 9), 0)
			caller <- err
		}()

		require.NoError(t, f.Close())
		require.NoError(t, f.Close())
		assert.ErrorIs(t, waiting().Err, sched.ErrCanceled)
		assert.ErrorIs(t, await(caller), sched.ErrClosed)
		select {
		case <-m.closed:
			t.Error("a descriptor was closed while in use")
		default:
		}
		g.open()
		assert.ErrorIs(t, inKernel().Err, sched.ErrCanceled)
		await(m.closed)
	})
}

func TestCloseRacesWithEverything(t *testing.T) {
	raw := create(t, noise(1, 1<<18), os.O_RDWR)
	for round := range 16 {
		s := newScheduler(t, []Profile{serial, parallel}[round%2])
		progress := make(chan struct{}, 1)
		use := func(try func(*File) error) {
			f, err := s.Open(raw)
			for err == nil || errors.Is(err, sched.ErrCanceled) {
				err = try(f)
				select {
				case progress <- struct{}{}:
				default:
				}
			}
			assert.ErrorIs(t, err, sched.ErrClosed)
		}
		var users sync.WaitGroup
		for range 4 {
			users.Go(func() {
				use(func(f *File) error { _, err := f.ReadAt(make([]byte, 40_000), 1); return err })
			})
			users.Go(func() {
				use(func(f *File) error {
					reader, err := f.Reader(40_000, true)
					if err != nil {
						return err
					}
					r := in(time.Duration(rand.IntN(5))*time.Millisecond, 40_000)
					r.Unreserved = rand.IntN(3) == 0
					wait := begin(reader, r)
					if rand.IntN(2) == 0 {
						users.Go(reader.Cancel)
					}
					return wait().Err
				})
			})
		}
		for range round {
			await(progress)
		}
		users.Go(func() { assert.NoError(t, s.Close()) })
		assert.NoError(t, s.Close())
		users.Wait()
	}
}

func TestOpenRefusesWhatItCannotSchedule(t *testing.T) {
	s := newScheduler(t, serial)
	dir, closed := must(os.Open(t.TempDir())), create(t, nil, os.O_RDONLY)
	defer dir.Close()
	require.NoError(t, closed.Close())
	refusal := func(f *os.File) error { _, err := s.Open(f); return err }
	assert.ErrorIs(t, refusal(nil), fs.ErrInvalid)
	assert.ErrorContains(t, refusal(dir), "only regular files")
	assert.ErrorIs(t, refusal(closed), fs.ErrClosed)
	require.NoError(t, s.Close())
	assert.ErrorIs(t, refusal(create(t, nil, os.O_RDONLY)), sched.ErrClosed)
}

func TestBadConfig(t *testing.T) {
	dir := t.TempDir()
	for text, cfg := range map[string]Config{
		"bandwidth 0":       {Profile: Profile{ReadLatency: 1}},
		"bandwidth NaN":     {Profile: Profile{ReadBandwidth: math.NaN()}},
		"bandwidth +Inf":    {Profile: Profile{ReadBandwidth: 1e6, WriteBandwidth: math.Inf(1)}},
		"latency -1ns":      {Profile: Profile{ReadBandwidth: 1e6, SyncLatency: -1}},
		"depth 65":          {Profiles: map[string]Profile{dir: {ReadBandwidth: 1e6, Depth: 65}}},
		"IOPS -1":           {Profile: Profile{ReadBandwidth: 1e6, Depth: 8, ReadIOPS: -1}},
		"IOPS NaN":          {Profile: Profile{ReadBandwidth: 1e6, Depth: 8, WriteIOPS: math.NaN()}},
		"without a Depth":   {Profile: Profile{ReadBandwidth: 1e6, ReadIOPS: 1000}},
		"name a file":       {Profiles: map[string]Profile{dir + "/missing": serial}},
		"different profile": {Profiles: map[string]Profile{dir: serial, dir + "/.": parallel}},
	} {
		_, err := New(cfg)
		assert.ErrorContains(t, err, text)
	}
}

func TestProfileByPathAndOneResourcePerDevice(t *testing.T) {
	s := must(New(Config{Profile: serial, Profiles: map[string]Profile{t.TempDir(): {ReadBandwidth: 1 << 20}}}))
	defer s.Close()
	a := must(must(s.Open(create(t, nil, os.O_RDONLY))).Reader(1<<20, false))
	b := must(must(s.Open(create(t, nil, os.O_WRONLY))).Writer(1, false))
	assert.InEpsilon(t, 1, a.Cost().Seconds(), 1e-6)
	assert.True(t, a.Resource() == b.Resource())
	assert.Contains(t, a.Resource().Name(), "disk")
}

func TestRequestsDoNotAllocate(t *testing.T) {
	s := newScheduler(t, serial)
	reader := must(must(s.Open(create(t, noise(1, 50_000), os.O_RDONLY))).Reader(20_001, true))
	out := create(t, nil, os.O_WRONLY)
	writer := must(must(s.Open(out)).Writer(20_001, true))
	done := make(chan struct{}, 1)
	r := sched.Request{Data: make([]byte, 20_001), Done: func() { done <- struct{}{} }}
	appender := must(must(s.Open(create(t, nil, os.O_WRONLY|os.O_APPEND))).Writer(20_001, false))
	var failed error
	period := func() {
		for _, task := range []sched.Task{reader, writer, appender} {
			r.Deadline = time.Now().Add(time.Second)
			task.Start(r)
			<-done
			failed = errors.Join(failed, task.Finish().Err)
		}
	}
	for range 30 { // a thread allocates when it first waits, or first needs a buffer
		period()
	}
	assert.Zero(t, usualAllocations(period))
	assert.NoError(t, failed)
	assert.EqualValues(t, (30+2*allocationSamples)*20_001, must(out.Seek(0, io.SeekEnd)))
}

// instant is a medium whose reads take no time.
type instant struct{ medium }

func (instant) readAt(p []byte, _ int64, _ bool) (int, error) { return len(p), nil }

// BenchmarkReadAtOverhead is what the dispatcher adds to a best-effort read.
func BenchmarkReadAtOverhead(b *testing.B) {
	f := must(newScheduler(b, parallel).Open(create(b, nil, os.O_RDONLY)))
	f.medium = instant{f.medium}
	p := alignedBytes(4096)
	b.ReportAllocs()
	for b.Loop() {
		must(f.ReadAt(p, 0))
	}
}
