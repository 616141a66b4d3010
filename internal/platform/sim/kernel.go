package sim

import (
	"cmp"
	"slices"
	"testing/synctest"
	"time"
)

const (
	// timeSlice is how long a normal thread computes before it goes behind the others.
	timeSlice = 3 * time.Millisecond

	// sweepEvery is the period of the watchdog.
	sweepEvery = 10 * time.Millisecond
)

// schedule is the kernel. Whenever all goroutines are at rest, it lets one thread go on with its Go
// code, or else lets time pass until something changes.
func (m *Machine) schedule() {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		synctest.Wait()
		select {
		case <-m.poke:
		default:
		}
		m.mu.Lock()
		m.settleLocked()
		ready, next := m.dispatchLocked()
		halt := m.over && ready == nil && next.IsZero()
		if ready == nil {
			for _, c := range m.settling {
				close(c)
			}
			m.settling = nil
		}
		m.mu.Unlock()
		switch {
		case halt:
			return
		case ready != nil:
			ready.resume <- struct{}{}
			continue
		case next.IsZero():
			timer.Stop()
		default:
			timer.Reset(time.Until(next))
		}
		select {
		case <-timer.C:
		case <-m.poke:
		}
	}
}

// settleLocked counts the time that has passed since the threads were given their CPUs.
func (m *Machine) settleLocked() {
	now := time.Now()
	elapsed := now.Sub(m.settled)
	if elapsed <= 0 {
		return
	}
	for _, t := range m.running {
		if t != nil && t.state == runnable {
			t.work, t.used, t.turn = t.work-elapsed, t.used+elapsed, t.turn+elapsed
			m.recordLocked(t, m.settled.Sub(m.start), now.Sub(m.start))
		}
	}
	for _, t := range m.threads {
		if t.state == runnable && m.running[t.cpu] != t {
			t.waiting += elapsed
		} else {
			t.waited, t.waiting = t.waited+t.waiting, 0
		}
	}
	m.settled = now
}

func (m *Machine) recordLocked(t *thread, from, to time.Duration) {
	if t.rank() > 0 && !t.foreign {
		m.realTime[t.cpu] += to - from
	}
	if t.label == "" {
		return
	}
	s := Slice{Label: t.label, CPU: t.cpu, From: from, To: to, Normal: t.rank() == 0}
	for i := len(m.slices) - 1; i >= 0; i-- {
		if last := &m.slices[i]; last.CPU == s.CPU {
			if last.To == from && last.Label == s.Label && last.Normal == s.Normal {
				last.To = to
				return
			}
			break
		}
	}
	m.slices = append(m.slices, s)
}

// dispatchLocked gives out the CPUs. It returns a thread whose Go code is to go on, or else when to
// dispatch again; the zero time is never.
func (m *Machine) dispatchLocked() (ready *thread, next time.Time) {
	now := time.Now()
	at := func(t time.Time) {
		if next.IsZero() || t.Before(next) {
			next = t
		}
	}
	var queue []*thread
	for _, t := range m.threads {
		if t.state == sleeping && !t.until.IsZero() && !t.until.After(now) {
			t.wakeLocked()
		}
		if t.lease > 0 && t.used >= t.lease && t.work > 0 && m.Now()%sweepEvery == 0 {
			t.demoted = t.priority > 0
		}
		switch {
		case t.state == sleeping && !t.until.IsZero():
			at(t.until)
		case t.state == runnable:
			if t.rank() == 0 && t.turn >= timeSlice {
				t.queueLocked()
			}
			queue = append(queue, t)
		}
	}
	m.placeLocked(queue)
	for _, t := range m.running {
		switch {
		case t == nil:
			continue
		case t.work <= 0:
			t.state, t.waited, t.waiting = inGo, t.waited+t.waiting, 0
			return t, next
		case t.rank() == 0:
			at(now.Add(timeSlice - t.turn))
		case t.lease > 0:
			at(now.Add(sweepEvery - m.Now()%sweepEvery))
		}
		at(now.Add(t.work))
	}
	return nil, next
}

// placeLocked gives each CPU to the first thread in rank that may have it. A normal thread that has
// just woken goes before those that compute, as the kernel's fair scheduler lets it.
func (m *Machine) placeLocked(queue []*thread) {
	computes := func(t *thread) int {
		if t.rank() == 0 && t.work > m.cfg.WakeCost {
			return 1
		}
		return 0
	}
	slices.SortFunc(queue, func(a, b *thread) int {
		return cmp.Or(b.rank()-a.rank(), computes(a)-computes(b), cmp.Compare(a.arrival, b.arrival))
	})
	clear(m.running)
	for i, t := range queue {
		if cpu, ok := m.chooseLocked(t, queue[i+1:]); ok {
			m.running[cpu], t.cpu = t, cpu
		}
	}
}

// chooseLocked returns a free CPU for t. It prefers one that no thread behind it is pinned to, and
// then the one that it last had.
func (m *Machine) chooseLocked(t *thread, behind []*thread) (best int, ok bool) {
	if len(t.cpus) == 1 {
		return t.cpus[0], m.running[t.cpus[0]] == nil
	}
	least := 0
	for cpu, holder := range m.running {
		if holder != nil || len(t.cpus) > 0 && !slices.Contains(t.cpus, cpu) || !t.foreign && !m.allowsLocked(cpu) {
			continue
		}
		harm := 1
		if cpu == t.cpu {
			harm = 0
		}
		if slices.ContainsFunc(behind, func(o *thread) bool { return len(o.cpus) == 1 && o.cpus[0] == cpu }) {
			harm += 2
		}
		if !ok || harm < least {
			best, least, ok = cpu, harm, true
		}
	}
	return best, ok
}
