package exec

import "fmt"

// Undelivered describes the bytes that a run has left behind, a task at a time. It is for
// a run that has ended, or has been aborted and given up on.
//
// After a failure those are the bytes of its last period. Otherwise only backlogs hold any.
func (e *Executor) Undelivered() []string {
	var notes []string
	failed := e.Err() != nil && !isEOF(e.Err())
	var reach reach
	for id := range e.tasks {
		t, j := &e.tasks[id], &e.jobs[id]
		n := e.Endpoint(id).Waiting()
		switch {
		case t.Kind == Write:
			if failed {
				n += int(j.held.Load())
				if b := e.Endpoint(id).Backlog; b != nil && !t.Optional {
					n += b.Dropped()
				}
			}
			if n > 0 {
				notes = append(notes, fmt.Sprintf("task %q has not written %d bytes", t.Label.Task, n))
			}
		case t.Kind == Read && failed && j.isSettled() && j.held.Load() > 0:
			if reach == nil {
				reach = make([]verdict, len(e.tasks))
			}
			if !reach.complete(e, id) {
				notes = append(notes, fmt.Sprintf("task %q read %d bytes that were not delivered", t.Label.Task, j.held.Load()))
			}
		}
	}
	return notes
}

// reach remembers, by task, whether it and all that depends on it did their work.
type reach []verdict

type verdict uint8

const (
	unknown verdict = iota
	complete
	incomplete
)

func (r reach) complete(e *Executor, id int) bool {
	if r[id] == unknown {
		r[id] = complete
		if j := &e.jobs[id]; !j.isSettled() || !j.complete {
			r[id] = incomplete
		}
		for _, child := range e.tasks[id].Children {
			if r[id] == complete && !r.complete(e, int(child)) {
				r[id] = incomplete
			}
		}
	}
	return r[id] == complete
}
