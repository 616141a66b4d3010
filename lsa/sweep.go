package lsa

import (
	"cmp"
	"slices"
	"time"
)

// impossible stands for the rate of a task that has no time at all. It is
// finite so that sums of rates stay numbers.
const impossible = 1e30

// An event is a change in the rate at which a graph uses a resource.
type event struct {
	at    time.Duration
	delta float64
}

// sweep calls visit for each span in which the graph uses u at a constant rate.
func (p *problem) sweep(u *use, windows []window, work func(task int) float64, visit func(window, float64)) {
	events := p.events[:0]
	for _, i := range u.tasks {
		w := p.tasks[i].busy(windows[i])
		if w.length() <= u.LeastDelay {
			visit(window{0, p.deadline()}, impossible)
			return
		}
		rate := larger(work(i), negligible) / (w.length() - u.LeastDelay).Seconds()
		if p.chain {
			visit(w, rate)
		} else {
			events = append(events, event{w.start, rate}, event{w.end, -rate})
		}
	}
	sortEvents(events, p.deadline())
	rate, open := 0.0, 0
	for i, e := range events {
		rate += e.delta
		if e.delta > 0 {
			open++
		} else {
			open--
		}
		switch {
		case i+1 < len(events) && events[i+1].at == e.at:
		case open == 0:
			rate = 0 // and not what rounding has left
		case i+1 < len(events):
			visit(window{e.at, events[i+1].at}, rate)
		}
	}
	p.events = events
}

// sortEvents orders events that lie between 0 and latest. Many are sorted a byte
// at a time, so that admission stays linear in the number of tasks.
func sortEvents(events []event, latest time.Duration) {
	if len(events) < 256 {
		slices.SortFunc(events, func(a, b event) int { return cmp.Compare(a.at, b.at) })
		return
	}
	from, to := events, make([]event, len(events))
	for shift := 0; latest>>shift > 0; shift += 8 {
		var next [256]int // where the next event with each byte goes
		for _, e := range from {
			next[uint8(e.at>>shift)]++
		}
		place := 0
		for digit, count := range next {
			next[digit], place = place, place+count
		}
		for _, e := range from {
			digit := uint8(e.at >> shift)
			to[next[digit]] = e
			next[digit]++
		}
		from, to = to, from
	}
	copy(events, from)
}
