package irs

import "time"

const monitorEvery = 250 * time.Millisecond

// holds counts the reasons for a scheduler to have threads and a monitor: its open apps, and
// unless it is a [Default] its being open.
type holds struct {
	lock       chan struct{} // a waiter for a sync.Mutex would stop a bubble's clock
	count      int
	rest, done chan struct{} // of the monitor's goroutine
}

func (s *Scheduler) hold() {
	h := &s.holds
	h.lock <- struct{}{}
	h.count++
	if h.count == 1 {
		h.rest, h.done = make(chan struct{}), make(chan struct{})
		s.pool.Refresh()
		go s.monitor(h.rest, h.done)
	}
	<-h.lock
}

func (s *Scheduler) release() {
	h := &s.holds
	h.lock <- struct{}{}
	h.count--
	if h.count == 0 {
		close(h.rest)
		<-h.done
		s.pool.Rest()
	}
	<-h.lock
}

// monitor looks four times a second for the changes that no period announces, until it may rest
// or has closed the scheduler.
func (s *Scheduler) monitor(rest <-chan struct{}, done chan<- struct{}) {
	defer close(done)
	ticker := time.NewTicker(monitorEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			s.round()
		case <-rest:
			return
		case <-s.aborting:
			s.tearDown()
			return
		}
	}
}

func (s *Scheduler) round() {
	s.pool.Refresh()
	s.judge.Sample()
	s.mu.Lock()
	s.guarantor.updateLocked()
	s.mu.Unlock()
	now := time.Now()
	for _, a := range s.apps() {
		if a.stopping.Load() {
			continue
		}
		a.checkFiles()
		if p := a.exec.Progress(); p.Overdue(now) > 0 {
			a.noteOverdue(time.Now())
			s.admission.Check(&a.admitted, p)
		}
	}
	s.admission.Round()
}

// checkFiles reports each file that has fallen back to a weaker way of working.
func (a *App) checkFiles() {
	a.sched.mu.Lock()
	defer a.sched.mu.Unlock()
	for i := range a.tasks {
		if t := &a.tasks[i]; t.file != nil && !t.fellBack {
			if err := t.file.Fallback(); err != nil {
				e := a.event(EventFellBack, err)
				t.fellBack, e.Task, e.Resource = true, t.name, t.op.Resource().Name()
				a.sched.events.send(e)
			}
		}
	}
}

// review has admission act on what a period has brought to light. The goroutine in Run or Exec
// calls it.
func (a *App) review() {
	if !isClosed(a.closing) && a.exec.Err() == nil {
		a.sched.admission.Review(&a.admitted)
	}
}
