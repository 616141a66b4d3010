package irs

import (
	"cmp"
	"io"
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/admit"
	"github.com/goirs/go-irs/internal/exec"
)

// A Change says what [App.Change] is to alter. Zero fields stay as they are.
type Change struct {
	Period   time.Duration
	Deadline time.Duration
	Costs    map[Task]time.Duration // of compute tasks

	// Readers and Writers give reads and writes new endpoints. Those are replaced between
	// periods, with no gap and no change of phase. A nil endpoint makes the task idle: it
	// keeps its reservation and moves no bytes, and its children still run.
	Readers map[Task]io.Reader
	Writers map[Task]io.Writer
}

// Change admits the graph anew with another period, deadline, costs or endpoints, from
// its next period on. If that does not fit, nothing changes. A demoted graph that fits
// is promoted, so the zero Change asks for just that.
//
// When it replaces endpoints, Change waits for the period in progress, so that the old
// ones may be closed once it returns. It waits until the period's deadline and 100 ms
// more. Then it cancels any read or write that is still stuck on an old endpoint, and the
// graph goes on. The new writer gets the unwritten bytes, unless the write is [Optional].
// A call of the old writer that cannot be interrupted may yet deliver them too, which
// [EventInDoubt] and [TaskStats.Failed] report.
//
// Called from one of the graph's own functions, Change does not wait, and the old
// endpoints are in use until the period ends.
func (a *App) Change(c Change) error {
	if err := a.checkCaller(); err != nil {
		return err
	}
	if isClosed(a.closing) {
		return graphError(a.name, a.cause)
	}
	swaps, err := a.openReplacements(c)
	var replaced <-chan struct{}
	if err == nil {
		replaced, err = a.commit(c, swaps)
	}
	switch {
	case err != nil:
		closeSwaps(swaps)
	case len(swaps) == 0:
	case callingApp() == a:
		go a.retire(swaps, replaced)
	default:
		a.retire(swaps, replaced)
	}
	return graphError(a.name, err)
}

// A swap holds a task's new endpoint, and once the change is committed its old binding.
type swap struct {
	task *task
	opened
}

func (s *swap) idles() bool { return s.endpoint.Op == nil }

func closeSwaps(swaps []*swap) {
	for _, s := range swaps {
		s.close()
	}
}

// openReplacements returns what it has opened, even with an error.
func (a *App) openReplacements(c Change) (swaps []*swap, err error) {
	open := func(id Task, k kind, src io.Reader, dst io.Writer) error {
		t, err := a.find(id)
		switch {
		case err != nil:
			return err
		case t.kind != k:
			return taskError(t.name, invalid("only a read can be in Readers, and only a write in Writers: leave it out"))
		}
		s := &swap{t, opened{endpoint: new(exec.Endpoint)}}
		if !isNil(src) || !isNil(dst) {
			if s.opened, err = a.sched.openEndpoint(&t.ioOptions, src, dst); err != nil {
				return a.sched.bindError(t.name, err)
			}
			a.primeReplacement(&s.binding, c.Period)
		}
		swaps = append(swaps, s)
		return nil
	}
	for id, src := range c.Readers {
		if err := open(id, reads, src, nil); err != nil {
			return swaps, err
		}
	}
	for id, dst := range c.Writers {
		if err := open(id, writes, nil, dst); err != nil {
			return swaps, err
		}
	}
	return swaps, nil
}

// commit admits the change if it needs that, and hands the executor the new endpoints.
func (a *App) commit(c Change, swaps []*swap) (replaced <-chan struct{}, err error) {
	s := a.sched
	s.mu.Lock()
	defer s.mu.Unlock()
	if isClosed(a.closing) {
		return nil, a.cause
	}
	if err := a.checkCosts(c.Costs); err != nil {
		return nil, err
	}
	s.guarantor.updateLocked()
	err = s.admission.Change(&a.admitted, func(d *admit.Demand) bool { return c.apply(d, swaps) })
	if err == nil && c.Period > 0 {
		_ = a.setPeriod(c.Period) // rings follow as memory allows
	}
	if err != nil || len(swaps) == 0 {
		return nil, a.refused(err)
	}
	replacements := make([]exec.Replacement, len(swaps))
	for i, w := range swaps {
		if w.idles() {
			w.op = w.task.op
		}
		w.task.binding, w.binding = w.binding, w.task.binding
		// A backlog goes on to the next writer, but does not outlast an idle spell.
		if w.task.backlog == nil || w.idles() {
			w.task.backlog = w.endpoint.Backlog
		}
		w.endpoint.Backlog = w.task.backlog
		replacements[i] = exec.Replacement{Task: w.task.id, Endpoint: w.endpoint}
	}
	a.retiring = append(a.retiring, swaps...)
	return a.exec.Replace(replacements), nil
}

func (a *App) checkCosts(costs map[Task]time.Duration) error {
	for id, cost := range costs {
		t, err := a.find(id)
		if err != nil {
			return err
		}
		if t.kind != computes {
			return taskError(t.name, invalid("it is not a compute task of the admitted graph, so its cost cannot be set: leave it out"))
		}
		if err := positive("cost", cost); err != nil {
			return taskError(t.name, err)
		}
	}
	return nil
}

// apply alters d, and reports whether it must be admitted anew. Endpoints that need no more than
// the old ones take over their reservation.
func (c *Change) apply(d *admit.Demand, swaps []*swap) (readmit bool) {
	readmit = len(swaps) == 0 || cmp.Or(c.Period, c.Deadline) != 0 || len(c.Costs) > 0
	d.Period, d.Deadline = cmp.Or(c.Period, d.Period), cmp.Or(c.Deadline, d.Deadline)
	for t, cost := range c.Costs {
		d.Tasks[t.id].Declare(cost)
	}
	for _, w := range swaps {
		if !w.idles() {
			costlier := d.Tasks[w.task.id].Bind(w.op)
			readmit = readmit || costlier
		}
	}
	return readmit
}

// retire closes the old endpoints once the executor has let go of them, or has been
// given long enough.
func (a *App) retire(swaps []*swap, replaced <-chan struct{}) {
	grace := stopGrace
	if p := a.exec.Progress(); p.Plan != nil {
		grace += max(0, time.Until(p.Deadline))
	}
	giveUp(replaced, grace, a.closed, a.exec.Hurry)
	for _, w := range swaps {
		w.close()
		a.countUnread(w.task, &w.binding)
	}
	a.sched.mu.Lock()
	defer a.sched.mu.Unlock()
	first := slices.Index(a.retiring, swaps[0])
	a.retiring = slices.Delete(a.retiring, first, first+len(swaps))
}
