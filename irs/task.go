package irs

import (
	"github.com/goirs/go-irs/internal/cpu"
	"github.com/goirs/go-irs/internal/stats"
	"github.com/goirs/go-irs/internal/transfer"
)

// A task is a step of an admitted graph, tied to its local scheduler.
type task struct {
	id      int
	name    string
	kind    kind
	elastic bool
	label   *stats.Label

	// Of a compute task.
	fn       *cpu.Func
	function *function

	ioOptions // of a read or a write

	// Under Scheduler.mu, since Change can replace them.
	binding
	backlog *transfer.Backlog // the one that the executor has been given
}

// find returns the app's task for one of its graph's.
func (a *App) find(t Task) (*task, error) {
	switch {
	case t.graph == nil || t.graph.serial != a.graph:
		return nil, (*Graph)(nil).check(t)
	case int(t.id) >= len(a.tasks):
		return nil, invalid("task %q was added after the graph was admitted: leave it out, or admit the graph again", t.name())
	}
	return &a.tasks[t.id], nil
}
