package exec

import (
	"context"
	"time"

	"github.com/goirs/go-irs/internal/cause"
)

// A request is a set of things that other goroutines want of the executor.
//
// They may have a low priority. One that posted a message might have to handle others, and
// be preempted while real-time threads wait for it. So it only sets a bit and arms a timer
// that is due at once, and a thread of the graph's clock posts the message.
type request uint32

const (
	askRun   request = 1 << iota // run periods until the end
	askOnce                      // run one period
	askHurry                     // replace endpoints now
	askStop                      // start no more periods
	askAbort                     // cut the period short

	// askLook is part of every request, and so is set while the timer is armed or its message is on
	// its way. Alone it says that there may be a new plan, endpoint or trigger.
	askLook
)

// ask reports false if the executor is closed, since its clock may have no threads then.
func (e *Executor) ask(r request) bool {
	if e.closed.Load() {
		return false
	}
	before := request(e.asked.Or(uint32(r | askLook)))
	if before&askLook == 0 {
		e.setDoorbell()
	}
	return true
}

func (e *Executor) setDoorbell() {
	clock, now := e.latest.Load().Clock, e.now()
	e.doorbellMu.Lock()
	defer e.doorbellMu.Unlock()
	if !e.closed.Load() {
		e.doorbellOn = clock
		clock.Arm(&e.doorbell, now)
	}
}

// clearDoorbell follows closing. A timer that was left would keep its clock's threads from ending.
func (e *Executor) clearDoorbell() {
	e.doorbellMu.Lock()
	defer e.doorbellMu.Unlock()
	if e.doorbellOn != nil {
		e.doorbellOn.Disarm(&e.doorbell)
	}
}

// SetPlan has the executor follow p from its next period on.
func (e *Executor) SetPlan(p *Plan) {
	former := e.latest.Swap(p)
	if former != nil {
		e.ask(askLook)
	}
}

// Plan returns the plan that was set last, or nil.
func (e *Executor) Plan() *Plan { return e.latest.Load() }

// Start begins a run, of one period if once is true. Its jobs see ctx. The run before
// it must have ended.
func (e *Executor) Start(ctx context.Context, once bool) {
	e.ctx = ctx
	e.watch.Do(func() {
		for _, r := range e.queues.triggering {
			r.watch(e.triggers, true)
		}
	})
	e.asked.And(^uint32(askStop | askAbort)) // those were for the run before
	if once {
		e.ask(askOnce)
	} else {
		e.ask(askRun)
	}
}

// Drain tells the executor that [Host.Draining] has become true.
func (e *Executor) Drain() { e.ask(askLook) }

// Stop ends the run once the period in progress is over.
func (e *Executor) Stop() { e.ask(askStop) }

// Abort cancels the tasks of the period in progress. It reports false after Close.
func (e *Executor) Abort() bool { return e.ask(askAbort) }

func (e *Executor) answer(now time.Time) {
	asked := request(e.asked.Swap(0))
	if asked&(askRun|askOnce) != 0 {
		e.once, e.stopping, e.progressed = asked&askOnce != 0, false, false
		e.activity, e.free, e.busyWith = awaitingRelease, now, BehindCaller
		e.notBefore, e.takeUp = now, e.takesUp(cause.Caller)
	}
	if asked&askHurry != 0 || e.activity != inPeriod {
		e.swapEndpoints()
	}
	e.stopping = e.stopping || asked&askStop != 0
	if asked&askAbort != 0 || e.stopping && !e.submitted { // the latter only waits for jitter windows
		e.abort()
	}
	e.reconsider(now)
}
