package stats

import (
	"time"

	"github.com/goirs/go-irs/internal/rt"
)

// Usage sums up the runs of a task, or all runs on a resource.
type Usage struct {
	Runs, Missed, Overran    int64
	Busy                     time.Duration
	Used, Response, Lateness Quantiles
}

// A tally is a [Usage] in the making.
type tally struct {
	runs, missed, overran    int64
	busy                     time.Duration
	used, response, lateness histogram
}

func (t *tally) add(r *Run) {
	t.runs++
	t.busy += r.Used
	t.used.add(r.Used)
	t.response.add(r.Ended - r.Ready)
	if late := r.Ended - r.Due; late > 0 {
		t.missed++
		t.lateness.add(late)
	}
	if r.Overran {
		t.overran++
	}
}

func (t *tally) usage() Usage {
	return Usage{
		Runs: t.runs, Missed: t.missed, Overran: t.overran, Busy: t.busy,
		Used: t.used.quantiles(), Response: t.response.quantiles(), Lateness: t.lateness.quantiles(),
	}
}

// A Resource holds the statistics of a core, a disk, a link or the like.
type Resource struct {
	Name string

	mu    rt.Mutex
	tally tally
}

// Usage sums up all runs so far.
func (r *Resource) Usage() Usage {
	r.mu.Lock()
	t := r.tally
	r.mu.Unlock()
	return t.usage()
}

// Busy is the time that all runs so far have taken.
func (r *Resource) Busy() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.tally.busy
}

// addToResources locks a resource once for each stretch of tasks that share it.
func addToResources(runs []Run) {
	for i := 0; i < len(runs); {
		r := runs[i].Resource
		r.mu.Lock()
		for ; i < len(runs) && runs[i].Resource == r; i++ {
			if runs[i].Ran {
				r.tally.add(&runs[i])
			}
		}
		r.mu.Unlock()
	}
}
