package exec

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/linkq"
	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/tpg"
)

const (
	diskCapacity = 0.75
	diskPiece    = 500 * time.Microsecond
	yieldEvery   = time.Millisecond
)

// A replay offers random graphs to the real allocator, and runs those that it admits
// on two cores, a disk and a link.
type replay struct {
	world
	rand       *rand.Rand
	alloc      *lsa.Allocator
	policy     lsa.Policy
	preemptive bool
	triggered  bool                 // most graphs are
	serve      []func(*virtualTask) // by resource
	choices    []int                // of resource, for a task
	grid       Grid
	periods    int
	late       []string
}

func newReplay(t *testing.T, seed uint64, policy lsa.Policy, preemptive bool) *replay {
	r := &replay{world: world{time: dawn}, rand: rand.New(rand.NewPCG(seed, 1)), policy: policy, preemptive: preemptive}
	r.grid.epoch.Store(&dawn)
	var err error
	r.alloc, err = lsa.New(lsa.Config{Capacity: []float64{1, 1}, Policy: policy})
	require.NoError(t, err)
	link, chunk := virtualLink(&r.world)
	r.serve = append(r.serve, virtualCore(&r.world, preemptive, yieldEvery), virtualCore(&r.world, preemptive, yieldEvery),
		virtualDisk(&r.world, diskCapacity, diskPiece, r.rand.Uint64), link)
	for _, resource := range []lsa.Resource{{Capacity: diskCapacity, LeastDelay: 2 * diskPiece}, {Capacity: linkq.Capacity, LeastDelay: chunk}} {
		_, err = r.alloc.Add(resource)
		require.NoError(t, err)
	}
	anyCore, err := r.alloc.AddGroup("cpu", 0, 1)
	require.NoError(t, err)
	// Some seeds load one kind of resource alone, which fills it to the brim.
	r.choices = [][]int{{anyCore}, {2}, {3}, {anyCore, 2, 3}, {anyCore, anyCore, 2, 3}}[seed%5]
	return r
}

// offer makes a graph, and starts it if it is admitted.
func (r *replay) offer(t *testing.T) {
	period := []time.Duration{20 * time.Millisecond, 1001 * time.Second / 30000, 50 * time.Millisecond, 100 * time.Millisecond}[r.rand.IntN(4)]
	p := &Plan{Period: period, Deadline: period}
	var opts []lsa.Option
	triggered := r.triggered && r.rand.IntN(4) > 0
	switch {
	case triggered:
		p.Deadline = period / time.Duration(1+r.rand.IntN(5))
		opts = append(opts, lsa.Deadline(p.Deadline))
	case r.rand.IntN(4) == 0:
		p.Deadline = period * 3 / 4
		opts = append(opts, lsa.Deadline(p.Deadline))
	}
	if r.policy == lsa.Phased && !triggered && r.rand.IntN(5) > 0 {
		p.Grid = &r.grid
		r.grid.Join()
	} else {
		opts = append(opts, lsa.Unphased())
	}

	g, tasks := new(tpg.Graph), make([]Task, 1+r.rand.IntN(5))
	costs := make([]time.Duration, len(tasks))
	for i := range tasks {
		costs[i] = (50*time.Microsecond + time.Duration(r.rand.Int64N(int64(period/25)))).Truncate(time.Microsecond)
		resource := r.choices[r.rand.IntN(len(r.choices))]
		id := g.Add(tpg.Task{Resource: resource, Work: costs[i].Seconds()})
		if !r.preemptive && resource >= len(r.serve) {
			opts = append(opts, lsa.Blocking(id, yieldEvery))
		}
		if r.rand.IntN(12) == 0 {
			tasks[i].Jitter = period / 5
			opts = append(opts, lsa.Jitter(id, period/5))
		}
		for parent := range i {
			if r.rand.IntN(2) == 0 {
				require.NoError(t, g.Depend(id, tpg.ID(parent)))
				tasks[parent].Children = append(tasks[parent].Children, id)
			}
		}
	}
	reservation, err := r.alloc.Admit(g, period, opts...)
	if err != nil {
		require.ErrorIs(t, err, lsa.ErrRejected)
		return
	}

	p.Phase, p.Windows = reservation.Phase(), make([]Window, len(tasks))
	for i := range tasks {
		p.Windows[i].Start, p.Windows[i].End = reservation.Window(tpg.ID(i))
		p.Windows[i].Cost = costs[i]
		tasks[i].Op = &virtualTask{serve: r.serve[reservation.Resource(tpg.ID(i))], need: func() time.Duration {
			if r.rand.IntN(8) == 0 { // ending early lets the children start before their windows
				return costs[i] / 10
			}
			return costs[i]
		}}
	}
	e := r.executorWith(Config{Tasks: tasks, Triggered: triggered}, p, func(rec *Record) {
		r.periods++
		for i := range rec.Runs {
			if late := rec.Runs[i].Ended - p.Windows[i].End; late > 0 {
				r.late = append(r.late, fmt.Sprint("resource ", reservation.Resource(tpg.ID(i)), " by ", late))
			}
		}
	})
	r.at(dawn.Add(time.Duration(r.rand.IntN(2)*r.rand.IntN(int(period)))), func() { e.post(msgRun) })
	if triggered {
		r.trigger(e, period)
	}
}

// trigger asks for releases in floods, after pauses, and at the same instants as the
// other graphs, which is the worst case.
func (r *replay) trigger(e *Executor, period time.Duration) {
	const together = 150 * time.Millisecond
	next := []time.Time{
		r.time.Add(period / 7),
		r.time.Add(time.Duration(r.rand.Int64N(int64(2 * period)))),
		dawn.Add(r.time.Sub(dawn).Truncate(together) + together),
	}[r.rand.IntN(3)]
	if r.rand.IntN(2) == 0 {
		e.TriggerAt(next)
	} else {
		r.at(next, e.Trigger)
	}
	r.at(next, func() { r.trigger(e, period) })
}

func TestWhatIsAdmittedMissesNothing(t *testing.T) {
	for name, policy := range map[string]lsa.Policy{"LSA": lsa.LoadBased, "ESA": lsa.EqualSlack, "Phased": lsa.Phased} {
		for _, preemptive := range []bool{true, false} {
			t.Run(fmt.Sprint(name, "/preemptive=", preemptive), func(t *testing.T) {
				for seed := range uint64(30) {
					r := newReplay(t, seed, policy, preemptive)
					r.triggered = seed >= 15
					for range 80 {
						r.offer(t)
					}
					r.runUntil(time.Second)
					assert.Greater(t, r.periods, 50, "seed %d", seed)
					assert.Empty(t, r.late, "seed %d", seed)
				}
			})
		}
	}
}

// The replay would prove nothing if it could not miss.
func TestReplayMissesWhenAdmissionIsDeceived(t *testing.T) {
	for _, triggered := range []bool{false, true} {
		r := newReplay(t, 0, lsa.LoadBased, true)
		r.triggered = triggered
		require.NoError(t, r.alloc.Set(0, lsa.Resource{Capacity: 2}))
		for range 80 {
			r.offer(t)
		}
		r.runUntil(time.Second)
		assert.NotEmpty(t, r.late)
	}
}
