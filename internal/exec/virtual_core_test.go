package exec

import (
	"time"

	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/edf/edftest"
)

// virtualCore serves tasks by the pool's own decisions.
func virtualCore(w *world, preemptive bool, yieldEvery time.Duration) func(*virtualTask) {
	sim := edftest.New(w.now, preemptive, yieldEvery)
	var alarm Timer
	step := func() {
		if next := sim.Step(); !next.IsZero() {
			w.Arm(&alarm, next)
		}
	}
	alarm.Value = step
	return func(t *virtualTask) {
		sim.Add(edf.Request{Deadline: t.Deadline, Budget: t.left}, edftest.Work{CPU: t.left, Done: func() { w.at(w.time, t.Done) }})
		step()
	}
}
