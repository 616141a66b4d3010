package exec

import (
	"cmp"
	"slices"
	"time"
)

// virtualCore serves tasks earliest deadline first, with preemption that costs nothing.
func virtualCore(w *world) func(*virtualTask) {
	var ranked []*virtualTask
	var since time.Time
	var alarm Timer
	step := func(added ...*virtualTask) {
		if len(ranked) > 0 {
			ranked[0].left -= w.time.Sub(since)
		}
		ranked, since = append(ranked, added...), w.time
		for len(ranked) > 0 && ranked[0].left <= 0 {
			w.at(w.time, ranked[0].Done)
			ranked = ranked[1:]
		}
		slices.SortStableFunc(ranked, func(a, b *virtualTask) int { return a.Deadline.Compare(b.Deadline) })
		if len(ranked) > 0 {
			ranked[0].began = cmp.Or(ranked[0].began, w.time)
			w.Arm(&alarm, w.time.Add(ranked[0].left))
		}
	}
	alarm.Value = func() { step() }
	return func(t *virtualTask) { step(t) }
}
