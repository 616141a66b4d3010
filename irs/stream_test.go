package irs_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

// A timedWriter notes when its bytes came.
type timedWriter struct {
	mu    sync.Mutex
	data  []byte
	times []time.Time // by byte
}

func (w *timedWriter) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.data, w.times = append(w.data, p...), append(w.times, slices.Repeat([]time.Time{time.Now()}, len(p))...)
	return len(p), nil
}

// framer returns a graph that writes the frames, one a period, in packets of 1,000 bytes.
func framer(period time.Duration, frames [][]byte, dst io.Writer, opts ...irs.TaskOption) *irs.Graph {
	g := irs.NewGraph("frames", period)
	out := irs.NewBuffer(len(slices.MaxFunc(frames, func(a, b []byte) int { return len(a) - len(b) })))
	frame := g.Compute("frame", 100*us, times(len(frames), func(*irs.Job) error {
		for packet := range slices.Chunk(frames[0], 1000) {
			if _, err := out.Write(packet); err != nil {
				return err
			}
		}
		frames = frames[1:]
		return nil
	}))
	g.Depend(g.Write("send", dst, out, append(opts, irs.OnLink("default"))...), frame)
	return g
}

func TestKeyFrameLeavesAtItsPace(t *testing.T) {
	const key, usual = 200_000, 5000
	frames := [][]byte{randomBytes(key), randomBytes(usual), randomBytes(usual + 1), randomBytes(key - 1)}
	for _, c := range []struct {
		opts []irs.TaskOption
		took time.Duration
	}{
		{nil, 19 * 40 * ms},
		{[]irs.TaskOption{irs.Pace(125e6)}, 1600 * us},
		{[]irs.TaskOption{irs.Pace(10e6)}, 19 * ms},
		{[]irs.TaskOption{irs.Pace(10e6), irs.Packets(200)}, 19500 * us},
		{[]irs.TaskOption{irs.Pace(2e6), irs.Packets(200)}, 99 * ms}, // into later periods
	} {
		inBubble(t, func(t *testing.T, s *irs.Scheduler) {
			dst := new(timedWriter)
			app := admit(t, s, framer(40*ms, frames, dst, append(c.opts, irs.Average(2*usual))...))
			require.NoError(t, app.Run(t.Context()))
			require.True(t, bytes.Equal(slices.Concat(frames...), dst.data))
			assert.InDelta(t, c.took, dst.times[key-1].Sub(dst.times[0]), float64(ms))
			assert.Equal(t, c.opts == nil, app.Stats().Missed > 0, "only a full backlog makes a period wait")
		})
	}
}

func TestPacedBacklogKeepsItsShareOfAFullLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, dst := open(t, irs.Config{Links: map[string]float64{"default": 1e6}}), new(timedWriter)
		frames := append([][]byte{randomBytes(100_000)}, slices.Repeat([][]byte{{0}}, 9)...)
		video := admit(t, s, framer(100*ms, frames, dst, irs.Average(10_000), irs.Pace(1e6)))
		bulk := admit(t, s, framer(100*ms, slices.Repeat([][]byte{make([]byte, 75_000)}, 10), io.Discard))
		result := start(t.Context(), bulk)
		require.NoError(t, video.Run(t.Context()))
		require.NoError(t, await(t, result))
		assert.Less(t, dst.times[99_999].Sub(dst.times[0]), 500*ms, "it has its share, and what is idle")
		assert.Zero(t, video.Stats().Missed+bulk.Stats().Missed)
	})
}

func TestPacedBacklogStopsWithItsRun(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		dst := new(timedWriter)
		app := admit(t, s, framer(40*ms, [][]byte{randomBytes(200_000)}, dst, irs.Average(10_000), irs.Pace(1e6)))
		ctx, cancel := context.WithTimeout(t.Context(), 25*ms)
		defer cancel()
		require.ErrorContains(t, app.Run(ctx), "has not written")
		time.Sleep(time.Second)
		require.NoError(t, app.Close())
		assert.Len(t, dst.data, 30_000, "the share that had begun")
	})
}

func TestPaceIsPartOfAdmission(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		frames, dst := [][]byte{randomBytes(30_000)}, new(timedWriter)
		_, err := s.Admit(framer(20*ms, frames, dst, irs.Pace(1e6)))
		require.Error(t, err, "30 ms of bytes")
		for _, bad := range []float64{0, -1, math.NaN(), math.Inf(1), 1e300} {
			_, err = s.Admit(framer(40*ms, frames, dst, irs.Pace(bad)))
			assert.ErrorContains(t, err, "bytes per second")
		}
		app := admit(t, s, framer(40*ms, frames, dst, irs.Pace(1e6)))
		require.NoError(t, app.Run(t.Context()))
		assert.InDelta(t, 29*ms, dst.times[29_999].Sub(dst.times[0]), float64(ms))
		assert.Zero(t, app.Stats().Missed)
	})
}

// A framedConn is ruined by an interrupted write, as TLS and WebSocket connections are.
type framedConn struct {
	net.Conn
	err error
}

func (c *framedConn) Write(p []byte) (n int, err error) {
	if c.err == nil {
		n, c.err = c.Conn.Write(p)
	}
	return n, c.err
}

func TestStalledClientResumesWithLossy(t *testing.T) {
	const count, size = 100, 3000
	var frames [][]byte
	for i := range count {
		frames = append(frames, bytes.Repeat([]byte{byte(i)}, size))
	}
	for name, opts := range map[string][]irs.TaskOption{
		"alone": nil, "Timeout": {irs.Timeout(5 * ms), irs.Optional()}, "Packets": {irs.Packets(3)},
		"Average": {irs.Average(size)}, "Pace": {irs.Average(size), irs.Pace(1e6), irs.Packets(3)},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, s *irs.Scheduler) {
				server, client := net.Pipe()
				received := make(chan []byte)
				go func() {
					before := make([]byte, 10*size+size/2)
					_, _ = io.ReadFull(client, before)
					time.Sleep(1200 * ms)
					after, _ := io.ReadAll(client)
					received <- append(before, after...)
				}()
				app := admit(t, s, framer(20*ms, frames, &framedConn{Conn: server}, append(opts, irs.Lossy())...))
				require.NoError(t, app.Run(t.Context()))
				require.NoError(t, server.Close())

				var got []byte
				for frame := range slices.Chunk(await(t, received), size) {
					require.True(t, bytes.Equal(frames[frame[0]], frame), "frame %d is torn", frame[0])
					got = append(got, frame[0])
				}
				stats := app.Stats()
				assert.True(t, slices.IsSorted(got) && got[len(got)-1] == count-1, got)
				assert.InDelta(t, 59, stats.Tasks[1].Failed, 1)
				assert.EqualValues(t, count, int64(len(got))+stats.Tasks[1].Failed)
				assert.Zero(t, stats.Missed)
			})
		})
	}
}

func TestLossyRunEndsThoughItsPeerNeverResumes(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		server, client := net.Pipe()
		defer client.Close()
		app := admit(t, s, framer(20*ms, [][]byte{{1}, {2}, {3}}, server, irs.Lossy()))
		require.NoError(t, await(t, start(t.Context(), app)))
		assert.EqualValues(t, 3, app.Stats().Tasks[1].Failed, "two were dropped, and one was never finished")
	})
}

func TestReplacementOfALossyWriterBeginsOnABoundary(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		server, client := net.Pipe()
		defer client.Close()
		go func() { _, _ = client.Read(make([]byte, 2)) }()
		g, buf, next := irs.NewGraph("relay", 10*ms), irs.NewBuffer(4), new(timedWriter)
		write := g.Write("write", server, buf, irs.Lossy())
		g.Depend(write, g.Read("read", strings.NewReader("aaaabbbbccccdddd"), buf))
		app := admit(t, s, g)
		result := start(t.Context(), app)
		time.Sleep(18 * ms)
		require.NoError(t, app.Change(irs.Change{Writers: map[irs.Task]io.Writer{write: next}}))
		require.NoError(t, await(t, result))
		assert.Equal(t, "ccccdddd", string(next.data))
	})
}

func TestWritersThatComputeAreRefusedWhenTheCoreIsFull(t *testing.T) {
	s, admitted := open(t, oneCore(t)), 0
	for ; admitted < 200; admitted++ {
		g := irs.NewGraph(fmt.Sprint(admitted), 20*ms)
		g.Write("send", new(timedWriter), irs.NewBuffer(100), irs.CPUCost(300*us))
		if _, err := s.Admit(g); err != nil {
			require.ErrorIs(t, err, irs.ErrRejected)
			break
		}
	}
	assert.Less(t, admitted, 67)
	assert.Positive(t, admitted)
}
