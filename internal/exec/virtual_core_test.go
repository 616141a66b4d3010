package exec

import (
	"time"

	"github.com/goirs/go-irs/internal/edf"
)

// virtualCore serves tasks on an edf.Core. Without preemption it switches when a task
// ends, and after each yieldEvery of its work.
func virtualCore(w *world, preemptive bool, yieldEvery time.Duration) func(*virtualTask) {
	var (
		core    edf.Core[*virtualTask]
		running *edf.Entry[*virtualTask]
		since   time.Time
		alarm   Timer
	)
	alarm.Value = func() {
		if job := running; job != nil {
			running = nil
			if job.Value.left -= w.time.Sub(since); job.Value.left > 0 {
				core.Pause(job)
			} else {
				core.End(job)
				w.at(w.time, job.Value.Done)
			}
		}
		if running, since = core.Next(), w.time; running == nil {
			return
		}
		if running.Is(edf.Paused) {
			core.Resume(running)
		} else {
			core.Replace(running, running)
		}
		if preemptive {
			w.Arm(&alarm, w.time.Add(running.Value.left))
		} else {
			w.Arm(&alarm, w.time.Add(min(running.Value.left, yieldEvery)))
		}
	}
	return func(t *virtualTask) {
		core.Add(&edf.Entry[*virtualTask]{Value: t, Deadline: t.Deadline})
		if preemptive || running == nil {
			alarm.Value()
		}
	}
}
