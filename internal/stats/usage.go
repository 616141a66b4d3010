package stats

import (
	"time"

	"github.com/goirs/go-irs/internal/platform"
)

// Usage sums up the runs of a task, or all runs on a resource.
type Usage struct {
	Runs, Missed, Overran    int64
	Busy                     time.Duration
	Used, Response, Lateness Quantiles
}

// A tally is the part of a [Usage] in the making that every run changes. It fills one
// cache line.
type tally struct {
	runs           int64
	busy           time.Duration
	used, response batch
}

// detail is the rest.
type detail struct {
	missed, overran int64
	used, response  histogram
	lateness        series
}

func (t *tally) add(r *Run, d *detail) {
	t.runs++
	t.busy += r.Used
	t.response.add(r.Ended - r.Ready)
	if full := t.used.add(r.Used); full { // the two fill together
		t.used.flush(&d.used)
		t.response.flush(&d.response)
	}
	if late := r.Ended - r.Due; late > 0 {
		d.missed++
		d.lateness.add(late)
	}
	if r.Overran {
		d.overran++
	}
}

func (t *tally) usage(d *detail) Usage {
	return Usage{
		Runs: t.runs, Missed: d.missed, Overran: d.overran, Busy: t.busy,
		Used: t.used.quantiles(d.used), Response: t.response.quantiles(d.response), Lateness: d.lateness.quantiles(),
	}
}

// A Resource holds the statistics of a core, a disk, a link or the like.
type Resource struct {
	Name string

	mu     platform.Mutex
	tally  tally
	detail detail
}

// Usage sums up all runs so far.
func (r *Resource) Usage() Usage {
	r.mu.Lock()
	t, d := r.tally, r.detail
	r.mu.Unlock()
	return t.usage(&d)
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
				r.tally.add(&runs[i], &r.detail)
			}
		}
		r.mu.Unlock()
	}
}
