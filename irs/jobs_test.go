package irs_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

// These tests are jobs that users bring, each on the public API alone. Their goroutines
// only play the peers.

// peerConn returns a connection whose other end is served by fn until the test ends.
func peerConn(t *testing.T, fn func(net.Conn)) net.Conn {
	ours, theirs := net.Pipe()
	done := make(chan struct{})
	go func() { defer close(done); fn(theirs) }()
	t.Cleanup(func() { _ = ours.Close(); <-done })
	return ours
}

// sendStamps sends bursts of packets that hold the time at which they were due, for as
// long as the connection takes them and but for a silence.
func sendStamps(every time.Duration, burst int, silent func(time.Duration) bool) func(net.Conn) {
	return func(c net.Conn) {
		origin := time.Now()
		for at := time.Duration(0); ; at += every * time.Duration(burst) {
			time.Sleep(time.Until(origin.Add(at)))
			for i := 0; i < burst && !silent(at); i++ {
				if _, err := c.Write(binary.BigEndian.AppendUint64(nil, uint64(origin.Add(at).UnixNano()))); err != nil {
					return
				}
			}
		}
	}
}

func stampAge(p []byte) time.Duration {
	return time.Since(time.Unix(0, int64(binary.BigEndian.Uint64(p))))
}

func neverSilent(time.Duration) bool { return false }

// A writeLog notes each call of Write.
type writeLog struct {
	at   []time.Time
	data [][]byte
}

func (l *writeLog) Write(p []byte) (int, error) {
	l.at, l.data = append(l.at, time.Now()), append(l.data, bytes.Clone(p))
	return len(p), nil
}

func TestJobMixInputsOfWhichOneFallsSilent(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		g, out, sent := irs.NewGraph("mixer", 20*ms), irs.NewBuffer(1), new(writeLog)
		var ins []*irs.Buffer
		var oldest time.Duration
		var heard [3]int
		mix := g.Compute("mix", 100*us, func(*irs.Job) error {
			for i, in := range ins {
				for p := range in.Packets() {
					oldest, heard[i] = max(oldest, stampAge(p)), heard[i]+1
				}
			}
			_, err := out.Write([]byte{0})
			return err
		})
		for i := range 3 {
			caller := peerConn(t, sendStamps(20*ms, i+1, func(at time.Duration) bool { return i == 1 && at >= time.Second && at < 3*time.Second }))
			ins = append(ins, irs.NewBuffer(64))
			g.Depend(mix, g.Read("caller", caller, ins[i], irs.Poll(), irs.Packets(8)))
		}
		g.Depend(g.Write("send", sent, out), mix)
		runFor(t, 5*time.Second-ms, admit(t, s, g))
		assert.Len(t, sent.at, 250, "no gap")
		assert.LessOrEqual(t, oldest, 21*ms)
		assert.InDeltaSlice(t, []int{250, 150, 250}, heard[:], 3)
	})
}

func TestJobSendUnevenFramesInPacedPackets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const rate, packet = 13e6 / 8, 1200
		s := open(t, irs.Config{Links: map[string]float64{"uplink": rate}})
		g, out, sent := irs.NewGraph("camera", 40*ms), irs.NewBuffer(300_000), new(writeLog)
		video := randomBytes(2*290_000 + 58*20_000)
		left := video
		encode := g.Compute("encode", ms, times(60, func(j *irs.Job) error {
			size := 20_000
			if j.Number()%50 == 0 {
				size = 290_000
			}
			for p := range slices.Chunk(left[:size], packet) {
				if _, err := out.Write(p); err != nil {
					return err
				}
			}
			left = left[size:]
			return nil
		}))
		g.Depend(g.Write("send", sent, out, irs.OnLink("uplink"), irs.Packets(250), irs.Average(30_000)), encode)
		app := admit(t, s, g)
		require.NoError(t, app.Run(t.Context()))

		assert.True(t, bytes.Equal(video, bytes.Join(sent.data, nil)), "all, in order")
		assert.Len(t, sent.data, 2*242+58*17, "no packet was cut or joined")
		for i := range len(sent.at) - 20 {
			size := len(bytes.Join(sent.data[i:i+20], nil))
			require.LessOrEqual(t, float64(size), 1.1*rate*sent.at[i+20].Sub(sent.at[i]).Seconds(), "from packet %d", i)
		}
		assert.Zero(t, app.Stats().Missed+app.Stats().Skipped)
		assert.Greater(t, s.Spans(1000)[1].Backlog, 250_000)
	})
}

func TestJobPollDevicesOfWhichOneFails(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		device := func(answers int) net.Conn {
			return peerConn(t, func(c net.Conn) {
				defer c.Close()
				if _, err := io.CopyN(c, c, int64(answers)); err == nil { // it echoes each request
					time.Sleep(time.Second) // and stalls before it closes
				}
			})
		}
		g, request := irs.NewGraph("logger", 100*ms), irs.NewBuffer(1)
		prepare := g.Compute("prepare", 100*us, func(*irs.Job) error { _, err := request.Write([]byte("?")); return err })
		var asks, reads [3]irs.Task
		var answers [3]*irs.Buffer
		for i, conn := range []net.Conn{device(1000), device(1000), device(10)} {
			answers[i] = irs.NewBuffer(1)
			asks[i] = g.Write("ask", conn, request, irs.Timeout(10*ms), irs.Optional())
			reads[i] = g.Read("answer", conn, answers[i], irs.Timeout(30*ms), irs.Optional())
			g.Depend(asks[i], prepare)
			g.Depend(reads[i], asks[i])
		}
		var logged [3]int
		var timeouts, ends int
		g.Depend(g.Compute("log", 100*us, func(j *irs.Job) error {
			for i, answer := range answers {
				logged[i] += len(answer.Bytes())
			}
			if err := j.Err(reads[2]); errors.Is(err, os.ErrDeadlineExceeded) {
				timeouts++
			} else if errors.Is(err, io.EOF) {
				ends++
			}
			return nil
		}), reads[:]...)
		app, back := admit(t, s, g), device(1000)
		time.AfterFunc(2950*ms, func() {
			assert.NoError(t, app.Change(irs.Change{Readers: map[irs.Task]io.Reader{reads[2]: back}, Writers: map[irs.Task]io.Writer{asks[2]: back}}))
		})
		runFor(t, 5*time.Second-ms, app)
		assert.Equal(t, [3]int{50, 50, 30}, logged)
		assert.Equal(t, 20, timeouts+ends)
		assert.InDelta(t, 10, timeouts, 1)
		assert.Zero(t, app.Stats().Missed)
		assert.EqualValues(t, 20, app.Stats().Tasks[6].Failed)
	})
}

func TestJobRecordToANewFileNowAndThen(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		film, frame, file := randomBytes(125*1000), irs.NewBuffer(1000), fileWith(t, nil)
		g, log := irs.NewGraph("recorder", 40*ms), newReleaseLog()
		note, store := g.Compute("note", 100*us, log.note), g.Write("store", file, frame)
		g.Depend(note, g.Read("camera", bytes.NewReader(film), frame))
		g.Depend(store, note)
		app := admit(t, s, g)
		run, names := start(t.Context(), app), []string{file.Name()}
		for range 2 {
			time.Sleep(2 * time.Second)
			next := fileWith(t, nil)
			require.NoError(t, app.Change(irs.Change{Writers: map[irs.Task]io.Writer{store: next}}))
			require.NoError(t, file.Close())
			file, names = next, append(names, next.Name())
		}
		require.NoError(t, <-run)

		var got []byte
		for _, name := range names {
			part, err := os.ReadFile(name)
			require.NoError(t, err)
			assert.NotEmpty(t, part)
			got = append(got, part...)
		}
		assert.True(t, bytes.Equal(film, got))
		assert.Equal(t, 124*40*ms, log.at[124]-log.at[0], "no gap, and the same phase")
	})
}

func listenUDP(t *testing.T, addr net.Addr) *net.UDPConn {
	at, _ := addr.(*net.UDPAddr)
	if at == nil {
		at = &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}
	}
	c, err := net.ListenUDP("udp", at)
	require.NoError(t, err)
	require.NoError(t, c.SetReadDeadline(time.Now().Add(hang)))
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func dialUDP(t *testing.T, to net.Conn) net.Conn {
	c, err := net.Dial("udp", to.LocalAddr().String())
	require.NoError(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func TestJobSendToAReceiverThatRestarts(t *testing.T) {
	receiver, out := listenUDP(t, nil), irs.NewBuffer(8)
	g := irs.NewGraph("sender", 5*ms)
	g.Depend(g.Write("send", dialUDP(t, receiver), out, irs.Optional()),
		g.Compute("make", 100*us, func(*irs.Job) error { _, err := out.Write([]byte("hello")); return err }))
	app := admit(t, open(t, irs.Config{}), g)
	require.NoError(t, receiver.Close())
	for end := time.Now().Add(hang); app.Stats().Tasks[0].Failed == 0; {
		require.NoError(t, app.Exec(t.Context()))
		require.True(t, time.Now().Before(end), "the kernel never reported the closed port")
	}
	receiver = listenUDP(t, receiver.LocalAddr())
	start(t.Context(), app)
	n, err := receiver.Read(make([]byte, 8))
	require.NoError(t, err)
	assert.Equal(t, 5, n)
}

func TestJobFollowASourceWhoseClockIsFast(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		g, in := irs.NewGraph("player", 19*ms, irs.Triggered()), irs.NewBuffer(8)
		var oldest time.Duration
		g.Depend(g.Compute("play", 100*us, func(*irs.Job) error { oldest = max(oldest, stampAge(in.Bytes())); return nil }),
			g.Read("receive", peerConn(t, sendStamps(19900*us, 1, neverSilent)), in))
		app := admit(t, s, g)
		runFor(t, 20*time.Second, app)
		assert.EqualValues(t, 1006, app.Stats().Periods)
		assert.Less(t, oldest, ms)
	})
}

func TestJobSampleFastAndStoreSlowly(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		samples, block, stored := irs.NewQueue[uint16](1000), irs.NewBuffer(2000), new(bytes.Buffer)
		var want []byte
		sampler := admit(t, s, single("sample", 250*us, 10*us, times(2399, func(j *irs.Job) error {
			want = binary.BigEndian.AppendUint16(want, uint16(j.Number()))
			samples.Put(uint16(j.Number()))
			return nil
		})))
		sampling, sampled := context.WithCancel(t.Context())
		g := irs.NewGraph("store", 100*ms)
		g.Depend(g.Write("write", stored, block), g.Compute("gather", 100*us, func(*irs.Job) error {
			last, p := sampling.Err() != nil, block.AvailableBuffer()
			for v, ok := samples.Take(); ok; v, ok = samples.Take() {
				p = binary.BigEndian.AppendUint16(p, v)
			}
			if _, err := block.Write(p); err != nil || !last {
				return err
			}
			return io.EOF
		}))
		storing := start(t.Context(), admit(t, s, g))
		require.NoError(t, sampler.Run(t.Context()))
		sampled()
		require.NoError(t, <-storing)
		assert.Equal(t, want, stored.Bytes())
		assert.Len(t, want, 2*2399)
	})
}

func TestJobRunOnEachWholeSecond(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		time.Sleep(217 * ms)
		var past []int
		other := admit(t, s, single("other", time.Second, 100*ms, nothing))
		aligned := admit(t, s, single("aligned", time.Second, 100*ms, func(*irs.Job) error {
			past = append(past, time.Now().Nanosecond())
			return nil
		}, irs.Aligned(0)))
		runFor(t, 5*time.Second, other, aligned)
		assert.Equal(t, make([]int, 5), past)
	})
}

func TestJobTickWhilePlayersJoinLeaveAndStall(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		var got [3]int64
		player := func(i int, ticks int64, leaves bool) net.Conn {
			return peerConn(t, func(c net.Conn) {
				if got[i], _ = io.CopyN(io.Discard, c, ticks); leaves {
					_ = c.Close()
				}
			})
		}
		g, state := irs.NewGraph("game", 50*ms), irs.NewBuffer(1)
		tick := g.Compute("tick", ms, times(100, func(*irs.Job) error { _, err := state.Write([]byte{1}); return err }))
		var seats [3]irs.Task
		for i, conn := range []net.Conn{player(0, 20, true), player(1, 40, false), nil} {
			seats[i] = g.Write("seat", conn, state, irs.Optional(), irs.Timeout(10*ms))
			g.Depend(seats[i], tick)
		}
		app, joiner := admit(t, s, g), player(2, 50, true)
		assert.True(t, app.Stats().Tasks[3].Idle)
		time.AfterFunc(2475*ms, func() {
			assert.NoError(t, app.Change(irs.Change{Writers: map[irs.Task]io.Writer{seats[0]: nil, seats[2]: joiner}}))
		})
		require.NoError(t, app.Run(t.Context()))
		synctest.Wait()
		stats := app.Stats()
		assert.Equal(t, [3]int64{20, 40, 50}, got)
		assert.Equal(t, [2]int64{100, 0}, [2]int64{stats.Periods, stats.Missed + stats.Skipped})
		assert.True(t, stats.Tasks[1].Idle)
		assert.EqualValues(t, 30, stats.Tasks[1].Failed)
		assert.Contains(t, stats.Tasks[2].LastFailure, "timeout")
	})
}

func TestJobTestAnHourOfPeriodsInMoments(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, err := irs.New(irs.Config{})
		require.NoError(t, err)
		defer s.Close()
		app := admit(t, s, single("g", time.Second, ms, nothing))
		runFor(t, time.Hour-ms, app)
		assert.EqualValues(t, 3600, app.Stats().Periods)
		assert.Zero(t, app.Stats().Missed)
	})
}
