package main

import (
	"errors"
	"io"
	"slices"
	"sync"
	"time"
)

// lateLimits divide the periods that ran by how late they began.
var lateLimits = [...]time.Duration{ms / 10, ms, 10 * ms}

// A record is what became of periods, by the program's own clock.
type record struct {
	due, kept int                      // kept: ended before the next was due
	began     [len(lateLimits) + 1]int // by lateness
}

func (r record) neverRan() int {
	ran := 0
	for _, n := range r.began {
		ran += n
	}
	return r.due - ran
}

func (r *record) add(other record) {
	r.due, r.kept = r.due+other.due, r.kept+other.kept
	for i, n := range other.began {
		r.began[i] += n
	}
}

// A trial runs the loops for a time.
type trial struct {
	length  time.Duration
	compute func(cost time.Duration)
}

// run returns a record for each loop.
func (t trial) run(on runner) ([]record, error) {
	records, errs := make([]record, len(loops)), make([]error, len(loops))
	var running sync.WaitGroup
	for i, l := range loops {
		running.Go(func() { errs[i] = on(l, t.work(l, &records[i])) })
	}
	running.Wait()
	return records, errors.Join(errs...)
}

// work is the body of l. It keeps r, from the first period that runs.
func (t trial) work(l loop, r *record) func(due time.Time) error {
	r.due = int(t.length / l.period)
	var end time.Time
	return func(due time.Time) error {
		if end.IsZero() {
			end = due.Add(t.length.Truncate(l.period))
		}
		if !due.Before(end) || r.neverRan() == 0 {
			return io.EOF
		}
		class, _ := slices.BinarySearch(lateLimits[:], time.Since(due))
		r.began[class]++
		t.compute(l.cost)
		if time.Since(due) <= l.period {
			r.kept++
		}
		return nil
	}
}
