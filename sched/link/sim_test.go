package link

import (
	"fmt"
	"io"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/cpu"
	"github.com/goirs/go-irs/internal/platform/sim"
	"github.com/goirs/go-irs/sched"
)

const (
	us = time.Microsecond
	ms = time.Millisecond

	// On the simulated link a byte takes 10 ns, and a chunk 100 µs.
	simBandwidth = 100e6
	simChunk     = 10_000
)

// A scene runs the real loops on a simulated machine, and notes what they move.
type scene struct {
	fixture
	*sim.Machine
	pool  *cpu.Pool
	cores []*cpu.Core

	mu    sync.Mutex
	moves []string // "time task bytes"
	ends  map[string]time.Duration
}

func simulate(t *testing.T, cfg sim.Config, test func(*scene)) {
	sim.Run(t, cfg, func(t *testing.T, m *sim.Machine) {
		pool, err := cpu.NewPool(cpu.Config{CPUs: []int{0, 1}, Overhead: 1})
		require.NoError(t, err)
		t.Cleanup(pool.Close)
		test(&scene{fixture: setUp(t, simBandwidth), Machine: m, pool: pool, cores: pool.Cores(), ends: map[string]time.Duration{}})
	})
}

// sender returns a task on a core, whose system calls each take the given CPU time.
func (s *scene) sender(name string, core int, call time.Duration, e Endpoint) *Task {
	e.Writer = io.Discard
	task := s.task(e)
	task.port = &streamPort{whole: true, transfer: func(p []byte) (int, error) {
		s.mu.Lock()
		s.moves = append(s.moves, fmt.Sprint(s.Now(), " ", name, " ", len(p)))
		s.mu.Unlock()
		if call > 0 {
			s.ComputeAs(name, call)
		}
		return len(p), nil
	}}
	task.Place(s.cores[core])
	return task
}

// send starts a full request, and has its end noted. With no time to do it in, it is unreserved.
func (s *scene) send(name string, task *Task, within time.Duration) {
	task.Start(sched.Request{Deadline: time.Now().Add(within), Unreserved: within == 0, Data: make([]byte, task.endpoint.Size), Done: func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.ends[name] = s.Now()
	}})
}

func (s *scene) settled() (moves []string, ends map[string]time.Duration) {
	time.Sleep(time.Second)
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.moves, s.ends
}

func TestUrgentRequestOnAnotherCoreWaitsForOneChunk(t *testing.T) {
	simulate(t, sim.Config{}, func(s *scene) {
		s.send("bulk", s.sender("bulk", 0, 0, Endpoint{Size: 4 * simChunk}), 10*ms)
		s.send("spare", s.sender("spare", 1, 0, Endpoint{Size: simChunk}), 0)
		time.Sleep(150 * us)
		s.send("urgent", s.sender("urgent", 1, 0, Endpoint{Size: 2 * simChunk}), ms)
		moves, _ := s.settled()
		assert.Equal(t, []string{
			"0s bulk 10000", "100µs bulk 10000", "200µs urgent 10000", "300µs urgent 10000",
			"400µs bulk 10000", "500µs bulk 10000", "600µs spare 10000",
		}, moves)
	})
}

func TestLateWakeUpIsMadeUpByTheMostUrgent(t *testing.T) {
	simulate(t, sim.Config{Latency: 300 * us}, func(s *scene) {
		s.send("urgent", s.sender("urgent", 0, 10*us, Endpoint{Size: 9 * simChunk}), 2*ms)
		s.send("bulk", s.sender("bulk", 1, 10*us, Endpoint{Size: 3 * simChunk}), 10*ms)
		moves, _ := s.settled()
		assert.Equal(t, []string{"0s urgent 10000", "400µs urgent 40000", "800µs urgent 40000", "1.2ms bulk 30000"}, moves)
	})
}

func TestPaceSpreadsARequestAndLeavesTheRestToOthers(t *testing.T) {
	simulate(t, sim.Config{}, func(s *scene) {
		paced := s.sender("paced", 0, 0, Endpoint{Size: 15_000, Pace: 5e6})
		s.send("paced", paced, 10*ms)
		s.send("bulk", s.sender("bulk", 1, 0, Endpoint{Size: simChunk}), 20*ms)
		time.Sleep(2500 * us)
		s.send("paced", paced, 10*ms)
		moves, _ := s.settled()
		assert.Equal(t, []string{
			"0s paced 5000", "50µs bulk 10000", "1ms paced 5000", "2ms paced 5000",
			"3ms paced 5000", "4ms paced 5000", "5ms paced 5000",
		}, moves)
	})
}

func TestPaceHoldsDespiteLateWakeUps(t *testing.T) {
	simulate(t, sim.Config{Latency: 400 * us}, func(s *scene) {
		s.send("paced", s.sender("paced", 0, 0, Endpoint{Size: 505_000, Pace: 5e6}), time.Second)
		_, ends := s.settled()
		assert.Equal(t, 100*ms+400*us, ends["paced"])
	})
}

func TestCoresMoveBytesSideBySide(t *testing.T) {
	simulate(t, sim.Config{}, func(s *scene) {
		for core, name := range []string{"a", "b"} { // each takes a third of the link, and all of a core
			task := s.sender(name, core, 300*us, Endpoint{Size: 100 * simChunk})
			go s.send(name, task, time.Second)
		}
		_, ends := s.settled()
		assert.Less(t, max(ends["a"], ends["b"]), 32*ms)
		for _, slice := range s.Slices() {
			assert.True(t, slice.Normal || slice.Label == []string{"a", "b"}[slice.CPU], slice)
		}
	})
}

// The transfer's calls take 8 ms of the 10 that it is on the wire.
func TestChunksTakeTheirTurnAmongFunctions(t *testing.T) {
	for _, c := range []struct {
		transferDue, functionDue   time.Duration
		transferEnds, functionEnds time.Duration
	}{
		{transferDue: 100 * ms, functionDue: 6 * ms, transferEnds: 15 * ms, functionEnds: 5500 * us},
		{transferDue: 12 * ms, functionDue: 100 * ms, transferEnds: 10 * ms, functionEnds: 13 * ms},
		{transferDue: 0, functionDue: 100 * ms, transferEnds: 15 * ms, functionEnds: 5200 * us},
	} {
		simulate(t, sim.Config{}, func(s *scene) {
			ended := make(chan time.Duration, 1)
			function := s.pool.Func(func() error { s.Compute(5 * ms); return nil })
			function.Place(s.cores[0], 5*ms)
			task := s.sender("bulk", 0, 80*us, Endpoint{Size: 100 * simChunk})
			function.Start(time.Now().Add(c.functionDue), false, func() { ended <- s.Now() })
			s.send("bulk", task, c.transferDue)
			_, ends := s.settled()
			assert.InDelta(t, c.transferEnds, ends["bulk"], float64(ms/2), "%+v", c)
			assert.InDelta(t, c.functionEnds, <-ended, float64(ms/2), "%+v", c)
		})
	}
}

func TestStalledPeerGivesUpItsPlace(t *testing.T) {
	simulate(t, sim.Config{}, func(s *scene) {
		resume := make(chan struct{})
		slow := s.task(Endpoint{Size: 2 * streamBuffer, Writer: writerFunc(func(p []byte) (int, error) {
			<-resume
			return len(p), nil
		})})
		slow.Place(s.cores[0])
		began := time.Now()
		s.send("slow", slow, 20*ms)
		time.Sleep(19 * ms)
		assert.Equal(t, 19*ms, slow.Stalled(began))
		close(resume)
		other := s.sender("other", 0, 0, Endpoint{Size: 20 * simChunk})
		s.send("other", other, 3*ms) // is due later, but needs two thirds of the link
		_, ends := s.settled()
		assert.LessOrEqual(t, ends["other"], 21*ms)
		assert.Greater(t, ends["slow"], ends["other"])
		assert.Zero(t, other.Stalled(began), "waiting for the link is not the peer's doing")
		assert.Zero(t, slow.Stalled(began.Add(time.Second)))
	})
}

func TestUnreservedRelaysDoNotCrowdOutAReservedOne(t *testing.T) {
	simulate(t, sim.Config{}, func(s *scene) {
		var calls atomic.Int32
		for i := range 21 {
			task := s.task(Endpoint{Size: 1, CPUCost: ms, Writer: writerFunc(func(p []byte) (int, error) {
				calls.Add(1)
				s.Compute(ms)
				return len(p), nil
			})})
			task.Place(s.cores[0])
			if i < 20 {
				s.send("spare", task, 0)
			} else {
				s.send("reserved", task, 5*ms)
			}
		}
		time.Sleep(ms / 2)
		assert.EqualValues(t, 2, calls.Load(), "the reserved one, and one other")
		_, ends := s.settled()
		assert.LessOrEqual(t, ends["reserved"], 2*ms)
		assert.LessOrEqual(t, ends["spare"], 21*ms)
	})
}

func TestRescheduleGetsPastReservedBulk(t *testing.T) {
	simulate(t, sim.Config{}, func(s *scene) {
		s.send("bulk", s.sender("bulk", 0, 0, Endpoint{Size: 1000 * simChunk}), time.Second)
		task := s.sender("spare", 1, 0, Endpoint{Size: 10 * simChunk})
		s.send("spare", task, 0)
		time.Sleep(ms + 50*us)
		task.Reschedule(time.Now().Add(2 * ms))
		_, ends := s.settled()
		assert.Equal(t, 2*ms, ends["spare"])
	})
}

func TestSmallRequestsNeedNoThread(t *testing.T) {
	simulate(t, sim.Config{}, func(s *scene) {
		small := s.sender("small", 0, 0, Endpoint{Size: 10})
		s.send("small", small, ms)
		assert.Zero(t, s.Threads())
		large := s.sender("large", 1, 0, Endpoint{Size: 2 * simChunk})
		assert.Equal(t, 1, s.Threads(), "it is there before the first request")
		small.Close()
		large.Close()
		assert.Zero(t, s.Threads())
	})
}

func TestWaitingRequestMovesWithItsTask(t *testing.T) {
	simulate(t, sim.Config{}, func(s *scene) {
		task := s.sender("bulk", 0, 10*us, Endpoint{Size: 10 * simChunk})
		s.send("bulk", task, 10*ms)
		time.Sleep(450 * us)
		task.Place(s.cores[1])
		_, ends := s.settled()
		assert.Equal(t, 910*us, ends["bulk"])
		slices := s.Slices()
		assert.Equal(t, 1, slices[len(slices)-1].CPU)
	})
}

// Streams on two cores reserve the whole link, beside unreserved bulk.
func TestFullLinkKeepsEveryDeadline(t *testing.T) {
	for seed := range uint64(4) {
		simulate(t, sim.Config{Latency: 20 * us}, func(s *scene) {
			random := rand.New(rand.NewPCG(seed, 0))
			spare := s.sender("spare", 0, 5*us, Endpoint{Size: 1000 * simChunk})
			s.send("spare", spare, 0)
			var streams sync.WaitGroup
			for left := spare.Resource().Capacity(); left > 0.01; {
				share, period := min(left, 0.05+0.2*random.Float64()), time.Duration(2+random.IntN(10))*ms
				left -= share
				window := period - spare.Resource().LeastDelay()
				task := s.sender("reserved", random.IntN(2), 5*us, Endpoint{Size: int(share * simBandwidth * window.Seconds())})
				streams.Go(func() {
					done, data := make(chan struct{}, 1), make([]byte, task.endpoint.Size)
					for due := time.Now().Add(period); s.Now() < 60*ms; due = due.Add(period) {
						task.Start(sched.Request{Deadline: due.Add(window - period), Data: data, Done: func() { done <- struct{}{} }})
						<-done
						assert.GreaterOrEqual(t, time.Until(due), time.Duration(0), "seed %d", seed)
						time.Sleep(time.Until(due))
					}
				})
			}
			streams.Wait()
		})
	}
}
