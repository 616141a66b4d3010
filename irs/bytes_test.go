package irs_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

func TestEndOfInputBelongsToARead(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		g, buf := irs.NewGraph("g", 10*ms), irs.NewBuffer(2)
		var got [2]string
		var ended [2]bool
		var last []irs.Task
		for i, text := range []string{"ab", "0123456789"} {
			read := g.Read("read", strings.NewReader(text), buf, irs.Drain())
			g.Depend(read, last...)
			last = []irs.Task{g.Compute("keep", 100*us, func(*irs.Job) error {
				if got[i], ended[i] = got[i]+string(buf.Bytes()), buf.EOF(); ended == [2]bool{true, true} {
					return io.EOF
				}
				return nil
			})}
			g.Depend(last[0], read)
		}
		require.NoError(t, admit(t, s, g).Run(t.Context()))
		assert.Equal(t, [2]string{"ab", "0123456789"}, got)
	})
}

func TestGraphThatIsAdmittedTwiceSharesNoBytes(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		g, between := irs.NewGraph("g", 10*ms, irs.Unphased()), irs.NewBuffer(8)
		g.Depend(g.Compute("second", 100*us, func(*irs.Job) error {
			assert.Equal(t, "abc", string(between.Bytes()))
			return nil
		}), g.Compute("first", 100*us, func(*irs.Job) error {
			_, err := between.Write([]byte("abc"))
			time.Sleep(ms) // so that the two apps' periods overlap
			return err
		}))
		a, b := admit(t, s, g), admit(t, s, g)
		runFor(t, 95*ms, a, b)
		require.NoError(t, a.Close())
		runFor(t, 100*ms, b, admit(t, s, g))
		assert.EqualValues(t, 20, b.Stats().Periods)
	})
}

func TestErrorCountsTheBytesLeftBehind(t *testing.T) {
	cause := errors.New("no")
	halfFull := func(t *testing.T) net.Conn {
		return peerConn(t, func(c net.Conn) { _, _ = c.Write(make([]byte, 656)) })
	}
	takesFour := func(t *testing.T) net.Conn { return peerConn(t, func(c net.Conn) { _, _ = c.Read(make([]byte, 4)) }) }
	for want, build := range map[string]func(*testing.T) *irs.Graph{
		`task "load" read 656 bytes that were not delivered`: func(t *testing.T) *irs.Graph {
			return pipeline(halfFull(t), io.Discard, 1000, irs.Fill())
		},
		`task "send" has not written 6 bytes`: func(t *testing.T) *irs.Graph {
			return pipeline(strings.NewReader("0123456789"), takesFour(t), 10)
		},
		`task "read" read 3 bytes that were not delivered`: func(*testing.T) *irs.Graph {
			return newRelay(strings.NewReader("abc"), io.Discard, 10, func(*irs.Job) error { return cause }).Graph
		},
		`task "write" has not written 900 bytes`: func(*testing.T) *irs.Graph {
			return newRelay(iotest.DataErrReader(bytes.NewReader(make([]byte, 1000))), io.Discard, 1000, nothing, irs.Average(1)).Graph
		},
	} {
		inBubble(t, func(t *testing.T, s *irs.Scheduler) {
			ctx, cancel := context.WithTimeout(t.Context(), 995*ms)
			defer cancel()
			err := admit(t, s, build(t)).Run(ctx)
			assert.ErrorContains(t, err, want)
			assert.True(t, errors.Is(err, context.DeadlineExceeded) || errors.Is(err, cause), err)
		})
	}
}

func TestBacklogIsWrittenAtItsAverageBeforeACleanEnd(t *testing.T) {
	for _, opts := range [][]irs.GraphOption{nil, {irs.Triggered()}} {
		inBubble(t, func(t *testing.T, s *irs.Scheduler) {
			g, buf, sent := irs.NewGraph("g", 10*ms, opts...), irs.NewBuffer(10), new(writeLog)
			g.Depend(g.Write("send", sent, buf, irs.Average(2)), g.Read("load", iotest.DataErrReader(strings.NewReader("012345678")), buf))
			app := admit(t, s, g)
			ctx, cancel := context.WithTimeout(t.Context(), 15*ms)
			defer cancel()
			require.ErrorContains(t, app.Run(ctx), "not written 5 bytes")
			assert.Equal(t, 5, app.Stats().Tasks[0].Backlog)
			require.NoError(t, app.Run(t.Context()))
			assert.Equal(t, "01 23 45 67 8", string(bytes.Join(sent.data, []byte(" "))))
			assert.Equal(t, 40*ms, sent.at[4].Sub(sent.at[0]).Round(ms))
			assert.EqualValues(t, 1, app.Stats().Periods)
		})
	}
}

// A failingWriter fails its first so many calls.
type failingWriter struct {
	failures int
	got      bytes.Buffer
}

func (w *failingWriter) Write(p []byte) (int, error) {
	if w.failures--; w.failures >= 0 {
		return 0, errors.New("not now")
	}
	return w.got.Write(p)
}

func TestBacklogOfAnOptionalWriteIsDeliveredOrCounted(t *testing.T) {
	run := func(t *testing.T, s *irs.Scheduler, dst io.Writer) irs.TaskStats {
		g := newRelay(iotest.DataErrReader(strings.NewReader("012345")), dst, 10, nothing, irs.Average(2), irs.Optional())
		app := admit(t, s, g.Graph)
		require.NoError(t, app.Run(t.Context()))
		return app.Stats().Tasks[2]
	}
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		recovers := &failingWriter{failures: 1}
		assert.EqualValues(t, 1, run(t, s, recovers).Failed)
		assert.Equal(t, "012345", recovers.got.String())
		assert.Contains(t, run(t, s, &failingWriter{failures: 1000}).LastFailure, "dropped a backlog of 6 bytes")
	})
}

func TestBacklogLeavesWhileNothingTriggersTheGraph(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		g, buf, got := irs.NewGraph("g", 10*ms, irs.Triggered()), irs.NewBuffer(10), new(bytes.Buffer)
		g.Depend(g.Write("send", got, buf, irs.Average(2)), g.Compute("make", 100*us, func(*irs.Job) error {
			_, err := buf.Write([]byte("0123456789"))
			return err
		}))
		app := admit(t, s, g)
		app.Trigger()
		runFor(t, time.Second, app)
		assert.Equal(t, "0123456789", got.String())
		assert.EqualValues(t, 1, app.Stats().Periods)

		app.Trigger()
		require.NoError(t, app.Exec(t.Context()))
		assert.ErrorContains(t, app.Close(), "not written 8 bytes")
	})
}

func TestInputThatWasReadAheadIsCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var cfg irs.Config
		next := listen(t, &cfg)
		late := peerConn(t, func(c net.Conn) { time.Sleep(ms); _, _ = c.Write([]byte("abc")) })
		app := admit(t, open(t, cfg), pipeline(late, io.Discard, 10, irs.Poll()))
		require.NoError(t, app.Exec(t.Context()))
		time.Sleep(5 * ms)
		require.NoError(t, app.Close())
		assert.ErrorContains(t, next(irs.EventLost).Err, "3 bytes")
	})
}

func TestPollFollowsAGrowingFile(t *testing.T) {
	file, got := fileWith(t, []byte("ab")), new(bytes.Buffer)
	app := admit(t, open(t, irs.Config{}), pipeline(file, got, 10, irs.Poll()))
	execN(t, app, 2)
	_, err := file.WriteAt([]byte("cd"), 2)
	require.NoError(t, err)
	execN(t, app, 2)
	assert.Equal(t, "abcd", got.String())
}

func TestDatagramsTriggerAGraphAndKeepTheirBoundaries(t *testing.T) {
	inBothModes(t, func(t *testing.T, cfg irs.Config) {
		g, sink := irs.NewGraph("forward", 5*ms, irs.Triggered()), listenUDP(t, nil)
		var senders []net.Conn
		for range 2 { // either input releases the graph, and does not wait for the other
			in, buf := listenUDP(t, nil), irs.NewBuffer(100)
			senders = append(senders, dialUDP(t, in))
			g.Depend(g.Write("send", dialUDP(t, sink), buf, irs.Packets(3)), g.Read("receive", in, buf, irs.Packets(3)))
		}
		start(t.Context(), admit(t, open(t, cfg), g))
		packets, p := []string{"a", "bb", "ccc", "dddd", "eeeee"}, make([]byte, 100)
		for _, sender := range slices.Concat(senders, senders) {
			for _, packet := range packets {
				_, err := sender.Write([]byte(packet))
				require.NoError(t, err)
			}
			for _, want := range packets {
				n, err := sink.Read(p)
				require.NoError(t, err)
				require.Equal(t, want, string(p[:n]))
			}
		}
	})
}

func TestBufferHoldsOnlySoManyPackets(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		g, buf := irs.NewGraph("g", 10*ms), irs.NewBuffer(100)
		g.Depend(g.Write("send", io.Discard, buf, irs.Packets(2)), g.Compute("make", 100*us, func(*irs.Job) error {
			for n := 0; ; n++ {
				if _, err := fmt.Fprint(buf, n); err != nil {
					assert.Equal(t, [][]byte{{'0'}, {'1'}}, slices.Collect(buf.Packets()))
					return err
				}
			}
		}))
		err := admit(t, s, g).Run(t.Context())
		require.ErrorIs(t, err, io.ErrShortBuffer)
		require.ErrorContains(t, err, "raise Packets")
		failure, ok := errors.AsType[*irs.TaskError](err)
		require.True(t, ok)
		assert.Equal(t, "g make", failure.Graph+" "+failure.Task)
	})
}

func TestBufferIsFilledInPlace(t *testing.T) {
	buf := irs.NewBuffer(8)
	_, _ = buf.Write([]byte("ab"))
	p := append(buf.AvailableBuffer(), "cde"...)
	_, err := buf.Write(p)
	require.NoError(t, err)
	assert.Equal(t, [][]byte{[]byte("abcde")}, slices.Collect(buf.Packets()))
	assert.Same(t, &p[0], &buf.Bytes()[2])
	assert.Equal(t, 3, cap(buf.AvailableBuffer()))
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		for p = range buf.Packets() {
			p[0]++
		}
	}))
}

func TestOptionalFunctionFailsAndItsChildrenKnow(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		cause, g := errors.New("no"), irs.NewGraph("g", 10*ms)
		flaky := g.Compute("flaky", 100*us, func(j *irs.Job) error {
			if j.Number() == 3 {
				panic(cause)
			}
			return []error{cause, nil, io.EOF}[j.Number()%3]
		}, irs.Optional())
		var seen []error
		g.Depend(g.Compute("child", 100*us, times(4, func(j *irs.Job) error {
			assert.ErrorIs(t, j.Err(irs.Task{}), irs.ErrInvalid)
			seen = append(seen, j.Err(flaky))
			return nil
		})), flaky)
		app := admit(t, s, g)
		require.NoError(t, app.Run(t.Context()))
		assert.Equal(t, []error{cause, nil, io.EOF}, seen[:3])
		assert.ErrorIs(t, seen[3], cause)
		assert.EqualValues(t, 3, app.Stats().Tasks[0].Failed)
		assert.EqualValues(t, 3, s.Snapshot().Totals.Failed)
		assert.True(t, s.Spans(100)[0].Failed)
	})
}

func TestBufferOfAnImpossibleSizeSaysSo(t *testing.T) {
	for _, buf := range []*irs.Buffer{irs.NewBuffer(1<<30 + 1), irs.NewBuffer(-1), {}, nil} {
		_, err := buf.Write([]byte("x"))
		require.ErrorIs(t, err, irs.ErrInvalid)
		require.ErrorContains(t, err, "a size from 1 to 1073741824")
		assert.Empty(t, buf.Bytes())
		assert.Empty(t, slices.Collect(buf.Packets()))
		assert.False(t, buf.EOF())
	}
}
