package irs_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/platform/sim"
	"github.com/goirs/go-irs/irs"
)

type memberFunc = func(*irs.Job, *irs.Buffer) error

func quietMember(*irs.Job, *irs.Buffer) error { return nil }

func newGroup(t *testing.T, s *irs.Scheduler, cfg irs.GroupConfig) *irs.Group {
	t.Helper()
	g, err := s.NewGroup(cfg)
	require.NoError(t, err)
	t.Cleanup(func() { _ = g.Close() })
	return g
}

func join(t *testing.T, g *irs.Group, dst io.Writer, fn memberFunc) *irs.Member {
	t.Helper()
	m, err := g.Join(dst, fn)
	require.NoError(t, err)
	return m
}

// A witness is a member that notes whether it is served as a graph of its own would be.
type witness struct {
	*irs.Member
	mu       sync.Mutex
	first    time.Time // its first release
	calls    int
	troubles []string
}

func joinWitness(g *irs.Group, period time.Duration, work func()) (_ *witness, err error) {
	w := new(witness)
	w.Member, err = g.Join(nil, func(job *irs.Job, _ *irs.Buffer) error {
		work()
		w.mu.Lock()
		defer w.mu.Unlock()
		if w.calls == 0 {
			w.first = job.Release()
		}
		due := w.first.Add(time.Duration(w.calls) * period)
		if job.Number() != int64(w.calls) || job.Skipped() != 0 || !job.Release().Equal(due) || time.Since(due) > period {
			w.troubles = append(w.troubles, fmt.Sprintf("call %d is number %d, released %v and ended %v after it was due",
				w.calls, job.Number(), job.Release().Sub(due), time.Since(due)))
		}
		w.calls++
		return nil
	})
	return w, err
}

func joinWitnesses(t *testing.T, g *irs.Group, n int, period time.Duration, work func()) (all []*witness) {
	for range n {
		w, err := joinWitness(g, period, work)
		require.NoError(t, err)
		all = append(all, w)
	}
	return all
}

func requireServed(t *testing.T, all []*witness, calls int) {
	t.Helper()
	for i, w := range all {
		w.mu.Lock()
		troubles, made := w.troubles, w.calls
		w.mu.Unlock()
		require.Empty(t, troubles, "member %d", i)
		require.GreaterOrEqual(t, made, calls, "member %d", i)
	}
}

func fillGroup(t *testing.T, g *irs.Group, period time.Duration, work func()) (all []*witness) {
	for {
		w, err := joinWitness(g, period, work)
		if err != nil {
			require.ErrorIs(t, err, irs.ErrRejected)
			return all
		}
		all = append(all, w)
	}
}

func TestFullGroupKeepsEveryMemberOnEveryCore(t *testing.T) {
	const period, cost = 20 * ms, 100 * us
	admitted := map[int]int{}
	for _, cores := range []int{1, 2} {
		sim.Run(t, sim.Config{CPUs: cores + 1}, func(t *testing.T, m *sim.Machine) {
			s := open(t, irs.Config{})
			g := newGroup(t, s, irs.GroupConfig{Name: "voices", Period: period, Cost: cost, Bytes: 172})
			all := fillGroup(t, g, period, func() { m.Compute(cost) })
			admitted[cores] = len(all)
			time.Sleep(4 * period)
			requireServed(t, all, 2)
			phases := map[time.Time]bool{}
			for _, w := range all {
				phases[w.first] = true
			}
			assert.GreaterOrEqual(t, len(phases), 9)

			shot := s.Snapshot()
			require.Len(t, shot.Graphs, 1, "a group is one row")
			assert.Equal(t, len(all), shot.Graphs[0].Members)
			assert.Zero(t, shot.Graphs[0].Missed+shot.Graphs[0].Skipped)
			assert.EqualValues(t, 1, shot.Refused)

			require.NoError(t, all[0].Close())
			join(t, g, nil, quietMember)
			require.NoError(t, g.Close())
			shot = s.Snapshot()
			assert.Empty(t, shot.Graphs)
			assert.InDelta(t, 0, shot.Resources[0].Reserved, 1e-9)
		})
	}
	assert.Greater(t, admitted[1], 150)
	assert.Greater(t, float64(admitted[2]), 1.8*float64(admitted[1]))
}

func TestJoiningAndLeavingMoveNoPhase(t *testing.T) {
	const period, cost = 20 * ms, 200 * us
	sim.Run(t, sim.Config{}, func(t *testing.T, m *sim.Machine) {
		s := open(t, irs.Config{Links: map[string]float64{"default": 6e6}})
		g := newGroup(t, s, irs.GroupConfig{Period: period, Cost: cost, Bytes: 1200})
		work := func() { m.Compute(cost) }
		all := fillGroup(t, g, period, work)
		for round := range 12 {
			time.Sleep(period + 3*ms)
			var staying []*witness
			for i, w := range all {
				if (i+round)%3 == 0 {
					require.NoError(t, w.Close())
				} else {
					staying = append(staying, w)
				}
			}
			requireServed(t, all, 0)
			all = append(staying, fillGroup(t, g, period, work)...)
		}
		time.Sleep(3 * period)
		requireServed(t, all, 1)
		assert.Greater(t, len(all), 50)
	})
}

func TestMemberFailsAlone(t *testing.T) {
	boom := errors.New("boom")
	for name, c := range map[string]struct {
		fn   func() error
		want string
	}{
		"error":  {func() error { return boom }, "boom"},
		"panic":  {func() error { panic(boom) }, "panic: boom"},
		"Goexit": {func() error { runtime.Goexit(); return nil }, "Goexit"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				g := newGroup(t, open(t, irs.Config{}), irs.GroupConfig{Name: "g", Period: 20 * ms, Cost: us, Bytes: 10})
				all := joinWitnesses(t, g, 3, 20*ms, func() {})
				var out bytes.Buffer
				bad := join(t, g, &out, func(job *irs.Job, buf *irs.Buffer) error {
					_, _ = fmt.Fprint(buf, job.Number())
					if job.Number() == 2 {
						return c.fn()
					}
					return nil
				})
				var leaked atomic.Int64
				join(t, g, nil, func(_ *irs.Job, buf *irs.Buffer) error { leaked.Add(int64(len(buf.Bytes()))); return nil })
				all = append(all, joinWitnesses(t, g, 3, 20*ms, func() {})...)
				failure, ok := errors.AsType[*irs.TaskError](bad.Wait(t.Context()))
				require.True(t, ok)
				assert.ErrorContains(t, failure, c.want)
				assert.Equal(t, "01", out.String())
				time.Sleep(100 * ms)
				requireServed(t, all, 6) // those that joined after the first release began with the second
				assert.Zero(t, leaked.Load())
				assert.Equal(t, 7, g.Stats().Members)
				assert.EqualValues(t, 1, g.Stats().Tasks[0].Failed)
			})
		})
	}
}

func TestSlowMemberDelaysNoOther(t *testing.T) {
	const period, cost = 20 * ms, 20 * us
	for name, slow := range map[string]func(*sim.Machine){
		"blocks":            func(m *sim.Machine) { m.Block(3*period + ms) },
		"sleeps":            func(*sim.Machine) { time.Sleep(3*period + ms) },
		"overruns":          func(m *sim.Machine) { m.Compute(3 * period) },
		"overruns a little": func(m *sim.Machine) { m.Compute(ms) },
	} {
		for _, unprivileged := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", unprivileged ", unprivileged), func(t *testing.T) {
				sim.Run(t, sim.Config{Unprivileged: unprivileged}, func(t *testing.T, m *sim.Machine) {
					cfg := irs.Config{Monitor: irs.Monitor{Policy: irs.Evict}}
					event := listen(t, &cfg)
					g := newGroup(t, open(t, cfg), irs.GroupConfig{Period: period, Cost: cost})
					var calls, last, skipped atomic.Int64
					var all []*witness
					for range 2 {
						all = append(all, joinWitnesses(t, g, 4, period, func() { m.Compute(cost) })...)
						join(t, g, nil, func(job *irs.Job, _ *irs.Buffer) error {
							n := job.Number()
							if n >= 2 && n < 30 {
								slow(m)
							}
							assert.Equal(t, n, job.Number(), "the job is the member's own")
							calls.Add(1)
							skipped.Add(job.Skipped())
							last.Store(n)
							return nil
						})
					}
					all = append(all, joinWitnesses(t, g, 4, period, func() { m.Compute(cost) })...)
					time.Sleep(50*period + period/2)
					requireServed(t, all, 49)
					assert.Equal(t, 2*(last.Load()+1), calls.Load()+skipped.Load())
					assert.GreaterOrEqual(t, last.Load(), int64(48), "the slow members go on")
					assert.Equal(t, skipped.Load(), g.Stats().Skipped)
					assert.ErrorContains(t, event(irs.EventMisbehaved).Err, "runs apart")
				})
			})
		}
	}
}

func TestPreemptedGroupSetsNoMemberApart(t *testing.T) {
	sim.Run(t, sim.Config{}, func(t *testing.T, m *sim.Machine) {
		var reports atomic.Int64
		s := open(t, irs.Config{OnEvent: func(e irs.Event) {
			if e.Kind == irs.EventMisbehaved {
				reports.Add(1)
			}
		}})
		g := newGroup(t, s, irs.GroupConfig{Period: 40 * ms, Cost: 100 * us})
		all := joinWitnesses(t, g, 9, 40*ms, func() { m.Compute(100 * us) })
		time.Sleep(40*ms + 250*us)
		start(t.Context(), admit(t, s, single("urgent", 40*ms, 15*ms, func(*irs.Job) error { m.Compute(15 * ms); return nil },
			irs.Deadline(25*ms), irs.Unphased())))
		time.Sleep(400 * ms)
		requireServed(t, all, 10)
		assert.Zero(t, reports.Load())
	})
}

func TestMemberThatBehavesRejoinsTheOthers(t *testing.T) {
	sim.Run(t, sim.Config{}, func(t *testing.T, m *sim.Machine) {
		g := newGroup(t, open(t, irs.Config{}), irs.GroupConfig{Period: 10 * ms, Cost: 10 * us})
		var first atomic.Bool
		var turn atomic.Int64
		join(t, g, nil, func(job *irs.Job, _ *irs.Buffer) error {
			if job.Number() == 1 {
				m.Block(5 * ms)
			}
			first.Store(turn.Swap(job.Release().UnixNano()) != job.Release().UnixNano())
			return nil
		})
		join(t, g, nil, func(job *irs.Job, _ *irs.Buffer) error { turn.Store(job.Release().UnixNano()); return nil })
		time.Sleep(105 * ms)
		assert.False(t, first.Load(), "it runs after the others")
		time.Sleep(time.Second)
		assert.True(t, first.Load(), "it has its place again")
	})
}

func TestStalledWriterHoldsUpOnlyItsMember(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGroup(t, open(t, irs.Config{}), irs.GroupConfig{Period: 10 * ms, Cost: us, Bytes: 8})
		count := func(job *irs.Job, buf *irs.Buffer) error {
			_, _ = fmt.Fprintf(buf, "%d.", job.Number())
			if job.Number() == 9 {
				return io.EOF
			}
			return nil
		}
		stalled, far := net.Pipe()
		never, unread := net.Pipe()
		gone, closed := net.Pipe()
		var prompt bytes.Buffer
		require.NoError(t, closed.Close())
		slow, stuck, broken, steady := join(t, g, stalled, count), join(t, g, never, count), join(t, g, gone, count), join(t, g, &prompt, count)
		time.Sleep(55 * ms)
		heard := make(chan []byte)
		go func() { text, _ := io.ReadAll(far); heard <- text }()

		require.NoError(t, steady.Wait(t.Context()))
		assert.Equal(t, "0.1.2.3.4.5.6.7.8.9.", prompt.String())
		require.NoError(t, slow.Wait(t.Context()))
		require.NoError(t, stalled.Close())
		assert.Regexp(t, `^0\.(5\.)?6\.7\.8\.9\.$`, string(<-heard))
		assert.ErrorIs(t, broken.Wait(t.Context()), io.ErrClosedPipe)
		assert.Positive(t, g.Stats().SkippedBy[irs.CausePeer])
		assert.EqualValues(t, 1, g.Stats().MissedBy[irs.CausePeer])

		assert.ErrorContains(t, stuck.Close(), "2 bytes were not written")
		assert.ErrorIs(t, stuck.Wait(t.Context()), irs.ErrClosed)
		require.NoError(t, unread.Close())
	})
}

func TestTriggerReleasesEveryMemberOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGroup(t, open(t, irs.Config{}), irs.GroupConfig{Period: 20 * ms, Cost: 100 * us, Options: []irs.GraphOption{irs.Triggered()}})
		var calls atomic.Int64
		for range 50 {
			join(t, g, nil, func(*irs.Job, *irs.Buffer) error { calls.Add(1); return nil })
		}
		for n := range 3 {
			time.Sleep(time.Second)
			require.EqualValues(t, 50*n, calls.Load())
			g.Trigger()
			time.Sleep(ms)
			require.EqualValues(t, 50*(n+1), calls.Load())
		}
	})
}

func TestClosingEndsMembers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, irs.Config{})
		cfg := irs.GroupConfig{Period: 10 * ms, Cost: us}
		g, other := newGroup(t, s, cfg), newGroup(t, s, cfg)
		never, release := gate()
		defer release()
		self := make(chan *irs.Member, 1)
		quitter := join(t, g, nil, func(*irs.Job, *irs.Buffer) error { return (<-self).Close() })
		self <- quitter
		waiter := join(t, g, nil, func(job *irs.Job, _ *irs.Buffer) error { <-job.Context().Done(); return nil })
		deaf := join(t, g, nil, func(*irs.Job, *irs.Buffer) error { <-never; return nil })
		plain, last := join(t, g, nil, quietMember), join(t, other, nil, quietMember)
		require.ErrorIs(t, quitter.Wait(t.Context()), irs.ErrClosed)

		ctx, cancel := context.WithTimeout(t.Context(), 50*ms)
		defer cancel()
		require.ErrorIs(t, plain.Wait(ctx), context.DeadlineExceeded)
		require.NoError(t, waiter.Close())
		require.ErrorContains(t, g.Close(), "left behind")
		require.ErrorContains(t, deaf.Wait(t.Context()), "left behind")
		require.ErrorIs(t, plain.Wait(t.Context()), irs.ErrClosed)
		require.NoError(t, g.Close())
		_, err := g.Join(nil, quietMember)
		require.ErrorIs(t, err, irs.ErrClosed)
		assert.Equal(t, irs.StateEnded, g.Stats().State)
		assert.Positive(t, g.Stats().Periods)

		require.NoError(t, s.Close())
		require.ErrorIs(t, last.Wait(t.Context()), irs.ErrClosed)
		_, err = other.Join(nil, quietMember)
		require.ErrorIs(t, err, irs.ErrClosed)
		_, err = s.NewGroup(cfg)
		require.ErrorIs(t, err, irs.ErrClosed)
	})
}

func TestGroupChargesWhatItsMembersTake(t *testing.T) {
	for declared, fit := range map[time.Duration]int{0: 27, 50 * us: 34} {
		sim.Run(t, sim.Config{}, func(t *testing.T, m *sim.Machine) {
			g := newGroup(t, open(t, irs.Config{}), irs.GroupConfig{Period: 20 * ms, Cost: declared})
			work := func() { m.Compute(500 * us) }
			all := joinWitnesses(t, g, 4, 20*ms, work)
			time.Sleep(3 * time.Second)
			assert.GreaterOrEqual(t, g.Stats().Tasks[0].Cost, 4*400*us)
			all = append(all, fillGroup(t, g, 20*ms, work)...)
			assert.InDelta(t, fit, len(all), 4)
			time.Sleep(100 * ms)
			requireServed(t, all, 3)
		})
	}
}

func TestGroupRefusesMistakes(t *testing.T) {
	s := open(t, irs.Config{})
	for want, cfg := range map[string]irs.GroupConfig{
		"period":   {},
		"cost":     {Period: ms, Cost: -1},
		"Bytes":    {Period: ms, Bytes: -1},
		"Packets":  {Period: ms, Bytes: 1, Packets: 2},
		"no link":  {Period: ms, Bytes: 1, Link: "none"},
		"deadline": {Period: ms, Options: []irs.GraphOption{irs.Deadline(2 * ms)}},
		"queue":    {Period: ms, Options: []irs.GraphOption{irs.Triggered(irs.NewQueue[int](1))}},
	} {
		_, err := s.NewGroup(cfg)
		assert.ErrorIs(t, err, irs.ErrInvalid, want)
		assert.ErrorContains(t, err, want)
	}
	g := newGroup(t, s, irs.GroupConfig{Period: time.Second})
	_, noFunction := g.Join(nil, nil)
	_, noBytes := g.Join(io.Discard, quietMember)
	_, noGroup := new(irs.Group).Join(nil, quietMember)
	for _, err := range []error{noFunction, noBytes, noGroup, (*irs.Group)(nil).Close(), new(irs.Member).Close(), (*irs.Member)(nil).Wait(t.Context())} {
		assert.ErrorIs(t, err, irs.ErrInvalid)
	}
	(*irs.Group)(nil).Trigger()
	assert.Zero(t, new(irs.Group).Stats())
}

func TestTenThousandMembersTakeLessThanGoroutines(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		const devices = 10_000
		inUse := func() int {
			var m runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&m)
			return int(m.HeapAlloc + m.StackInuse)
		}
		s := open(t, irs.Config{})
		g := newGroup(t, s, irs.GroupConfig{Period: 10 * time.Second, Cost: 5 * us})
		join(t, g, nil, quietMember)
		before := inUse()
		for range devices {
			join(t, g, nil, quietMember)
		}
		assert.Less(t, (inUse()-before)/devices, 1000)
		assert.Less(t, runtime.NumGoroutine(), 200)
		assert.Len(t, s.Snapshot().Graphs, 1)
	})
}
