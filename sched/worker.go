package sched

import (
	"fmt"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/rt"
)

// epoch lets a monotonic time be kept in an atomic integer.
var epoch = time.Now()

// A worker is a thread that runs one function at a time for a core.
type worker struct {
	core   *Core
	thread *rt.Thread
	bell   rt.Bell

	finishing atomic.Bool  // its function has returned
	giveWay   atomic.Bool  // Yield has something to do
	paused    atomic.Bool  // Yield waits for this to clear
	began     atomic.Int64 // when its function began, from epoch
	start     atomic.Int64 // CPU time at which its function began
	limit     atomic.Int64 // CPU time at which its function overruns; 0: none runs

	// Under core.mu.
	task           *Func
	job            entry
	cost, patience time.Duration // its task's
	level          int
	lastCPU        time.Duration
	spent          bool // the thread cannot serve again
}

func newWorker(c *Core, cfg rt.Config) *worker {
	w := &worker{core: c}
	w.job.Value.worker = w
	w.thread = rt.Start(cfg, w.loop)
	return w
}

func (w *worker) loop(t *rt.Thread) {
	for {
		f, stay := w.core.next(w)
		switch {
		case !stay:
			return
		case f != nil:
			w.run(t, f)
		default:
			t.Rest()
			w.bell.Wait()
			t.Renew()
		}
	}
}

func (w *worker) run(t *rt.Thread, f *Func) {
	result := Result{Began: time.Now()}
	budget := rt.Tolerated(w.cost)
	if w.core.lane {
		budget = laneSlice
	}
	// One overrun is often no fault of the function's: time that a hypervisor steals
	// counts as its own. So it may finish in idle time, still ahead of other processes.
	grace := budget
	if f.overran {
		grace = 0
	}
	start := t.Lease(result.Began, budget, grace)
	w.began.Store(int64(result.Began.Sub(epoch)))
	w.start.Store(int64(start))
	w.limit.Store(int64(start + budget))
	f.worker.Store(w)

	exited := true
	defer func() {
		result.Used = max(0, t.Renew()-start)
		f.overran = !w.core.lane && result.Used > budget
		w.limit.Store(0)
		f.worker.Store(nil)
		w.finishing.Store(true)
		if exited {
			result.Err = fmt.Errorf("runtime.Goexit was called; return an error instead\n\n%s", debug.Stack())
		}
		f.complete(result)
		t.Renew() // a long Done is not the next function's overrun
		if exited {
			w.core.mu.Lock()
			w.spent = true
			w.core.mu.Unlock()
			w.core.next(w)
		}
	}()
	result.Err = rt.Protect(f.fn)
	exited = false
}

// using is the CPU time that the running function has used, or zero if none runs.
func (w *worker) using() time.Duration {
	limit, start := w.limit.Load(), w.start.Load()
	if limit == 0 {
		return 0
	}
	cpu := w.thread.CPUTime()
	if w.limit.Load() != limit {
		return 0
	}
	return cpu - time.Duration(start)
}
