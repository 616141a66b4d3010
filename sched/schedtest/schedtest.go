// Package schedtest checks that a local scheduler meets the contract of package
// sched. The checks wait for events, so they do not depend on the machine's speed.
package schedtest

import (
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/goirs/go-irs/sched"
)

// hang is how long a completion may take before it counts as never coming.
const hang = 30 * time.Second

// A NewTask returns a fresh task of the scheduler under test, and the Data to
// start it with, if any. All tasks are on one resource, and each can be run a few
// hundred times without an error and with no help from the test.
type NewTask func(t *testing.T) (task sched.Task, data []byte)

// Run checks the contract, in subtests.
func Run(t *testing.T, newTask NewTask) {
	for _, c := range []struct {
		name  string
		check func(*testing.T, NewTask)
	}{
		{"DescribesItself", describes},
		{"ServesReservedLateAndUnreservedRequests", serves},
		{"RestartsFromDone", restarts},
		{"ServesManyTasksAtOnce", servesMany},
		{"IgnoresCancelWhenIdle", ignoresCancel},
		{"CompletesOnceUnderCancel", cancels},
		{"CancelsARequestThatWaits", withdraws},
		{"ServesAnUrgentRequestBeforeABacklog", overtakes},
		{"ServesReservedRequestsBeforeUnreservedOnes", givesWay},
	} {
		t.Run(c.name, func(t *testing.T) { c.check(t, newTask) })
	}
}

// A probe runs one task and counts its completions.
type probe struct {
	sched.Task
	data          []byte
	started, done atomic.Int64
	rings         chan struct{}
}

func newProbe(t *testing.T, newTask NewTask) *probe {
	p := &probe{rings: make(chan struct{}, 1)}
	p.Task, p.data = newTask(t)
	t.Cleanup(func() {
		if started, done := p.started.Load(), p.done.Load(); started != done {
			t.Errorf("Done was called %d times for %d requests", done, started)
		}
	})
	return p
}

// newProbes returns enough probes to make a queue.
func newProbes(t *testing.T, newTask NewTask) []*probe {
	probes := make([]*probe, 16)
	for i := range probes {
		probes[i] = newProbe(t, newTask)
	}
	return probes
}

// start makes a request. If then is not nil, Done calls it and announces the
// completion only if it returns true.
func (p *probe) start(r sched.Request, then func() bool) {
	p.started.Add(1)
	r.Data, r.Done = p.data, func() {
		p.done.Add(1)
		if then == nil || then() {
			select {
			case p.rings <- struct{}{}:
			default:
			}
		}
	}
	p.Start(r)
}

func (p *probe) wait(t *testing.T) sched.Result {
	t.Helper()
	select {
	case <-p.rings:
	case <-time.After(hang):
		t.Fatalf("Done was not called within %v", hang)
	}
	return p.Finish()
}

func (p *probe) succeed(t *testing.T) sched.Result {
	t.Helper()
	r := p.wait(t)
	if r.Err != nil {
		t.Fatalf("the request failed: %v", r.Err)
	}
	return r
}

// queue runs p, and from inside its Done, while the scheduler is occupied, starts a
// backlog of requests like r and then calls then. It uses the Done of a second
// request, because a scheduler may serve the first on the caller's thread.
func (p *probe) queue(t *testing.T, backlog []*probe, r sched.Request, then func()) {
	t.Helper()
	p.start(due(time.Hour), func() bool {
		p.Finish()
		p.start(due(time.Hour), func() bool {
			for _, waiting := range backlog {
				waiting.start(r, nil)
			}
			then()
			return true
		})
		return false
	})
	p.succeed(t)
}

func due(in time.Duration) sched.Request { return sched.Request{Deadline: time.Now().Add(in)} }

func describes(t *testing.T, newTask NewTask) {
	a, b := newProbe(t, newTask), newProbe(t, newTask)
	r := a.Resource()
	if r == nil || r != b.Resource() {
		t.Fatalf("tasks of one scheduler give the resources %v and %v; want one comparable value", r, b.Resource())
	}
	if r.Name() == "" {
		t.Error("Name is empty")
	}
	if c := r.Capacity(); c <= 0 || c > 1 || math.IsNaN(c) {
		t.Errorf("Capacity is %v; want more than 0 and at most 1", c)
	}
	if d := r.LeastDelay(); d < 0 {
		t.Errorf("LeastDelay is %v; want no less than 0", d)
	}
	if c := a.Cost(); c <= 0 {
		t.Errorf("Cost is %v; want more than 0", c)
	}
}

func serves(t *testing.T, newTask NewTask) {
	p := newProbe(t, newTask)
	for _, request := range []sched.Request{due(time.Hour), due(-time.Hour), {Deadline: time.Now(), Unreserved: true}} {
		before := time.Now()
		p.start(request, nil)
		r := p.succeed(t)
		if r.Began.Before(before) || r.Began.After(time.Now()) {
			t.Errorf("Began is %v after Start; want a time between Start and Done", r.Began.Sub(before))
		}
		if r.Used < 0 || r.N < 0 || r.N > len(p.data) {
			t.Errorf("Used is %v and N is %d, of %d bytes", r.Used, r.N, len(p.data))
		}
	}
}

// restarts does what the executor does: it finishes and starts tasks inside Done,
// which deadlocks a scheduler that calls Done under its lock.
func restarts(t *testing.T, newTask NewTask) {
	const rounds = 50
	p := newProbe(t, newTask)
	var again func() bool
	again = func() bool {
		if p.Finish().Err != nil || p.done.Load() == rounds {
			return true
		}
		p.start(due(time.Second), again)
		return false
	}
	p.start(due(time.Second), again)
	p.succeed(t)
}

func servesMany(t *testing.T, newTask NewTask) {
	probes := newProbes(t, newTask)
	for range 10 {
		var starts sync.WaitGroup
		for i, p := range probes {
			starts.Go(func() { p.start(due(time.Duration(i%5)*time.Millisecond), nil) })
		}
		starts.Wait()
		for _, p := range probes {
			p.succeed(t)
		}
	}
}

func ignoresCancel(t *testing.T, newTask NewTask) {
	p := newProbe(t, newTask)
	for range 2 {
		p.Cancel()
		p.start(due(time.Second), nil)
		p.succeed(t)
	}
}

// cancels uses a new task each time, since a canceled transfer may ruin its stream.
func cancels(t *testing.T, newTask NewTask) {
	for range 20 {
		p := newProbe(t, newTask)
		var cancels sync.WaitGroup
		p.start(due(time.Second), nil)
		cancels.Go(p.Cancel)
		cancels.Go(p.Cancel)
		if r := p.wait(t); r.Err != nil && !errors.Is(r.Err, sched.ErrCanceled) {
			t.Errorf("a canceled request ended with %v; want success or ErrCanceled", r.Err)
		}
		cancels.Wait()
	}
}

// withdraws cancels the last request of a backlog. A scheduler with several threads may
// get to it first in some rounds, but not in all.
func withdraws(t *testing.T, newTask NewTask) {
	first, last, backlog := newProbe(t, newTask), newProbe(t, newTask), newProbes(t, newTask)
	for range 100 {
		first.queue(t, backlog, due(time.Hour), func() {
			last.start(due(2*time.Hour), nil)
			last.Cancel()
		})
		for _, p := range backlog {
			p.succeed(t)
		}
		if errors.Is(last.wait(t).Err, sched.ErrCanceled) {
			return
		}
	}
	t.Error("a request that was canceled behind a backlog never ended with ErrCanceled")
}

func overtakes(t *testing.T, newTask NewTask) {
	if !passes(t, newTask, due(time.Hour)) {
		t.Error("a request that is due now never began before half of a backlog that is due in an hour")
	}
}

// givesWay has the unreserved requests due first, so that deadlines alone would favour them.
func givesWay(t *testing.T, newTask NewTask) {
	if !passes(t, newTask, sched.Request{Deadline: time.Now(), Unreserved: true}) {
		t.Error("a reserved request never began before half of a backlog of unreserved ones")
	}
}

// passes reports whether a reserved request that is due now gets past a
// backlog of requests like r. Begun in order of arrival, it would be last every time; a
// scheduler with several threads may lose a round by chance.
func passes(t *testing.T, newTask NewTask, r sched.Request) bool {
	first, urgent, backlog := newProbe(t, newTask), newProbe(t, newTask), newProbes(t, newTask)
	for range 100 {
		first.queue(t, backlog, r, func() { urgent.start(due(0), nil) })
		began, overtaken := urgent.succeed(t).Began, 0
		for _, p := range backlog {
			if p.succeed(t).Began.After(began) {
				overtaken++
			}
		}
		if overtaken >= len(backlog)/2 {
			return true
		}
	}
	return false
}
