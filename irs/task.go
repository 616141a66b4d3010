package irs

import (
	"time"

	"github.com/goirs/go-irs/disk"
	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/sched/link"
	"github.com/goirs/go-irs/tpg"
)

// A task describes a step of an admitted graph to admission and to the monitor.
type task struct {
	id       int
	name     string
	kind     kind
	children []tpg.ID
	jitter   time.Duration
	yields   time.Duration
	fn       *sched.Func // of a compute task

	binding // under Scheduler.mu, since Change can replace it
}

// A binding ties a task to its local scheduler.
type binding struct {
	op       sched.Task
	file     *disk.File // what a read or a write holds open: this,
	stream   *link.Task // or this
	fellBack bool       // the file's fallback has been reported
}

func (b *binding) close() {
	if b.file != nil {
		_ = b.file.Close() // every write is already complete
	} else if b.stream != nil {
		b.stream.Close()
	}
}

// setPlanLocked has the app follow p from its next period on.
func (a *App) setPlanLocked(p *exec.Plan) { a.exec.SetPlan(p) }

// shape returns the app's tasks as a precedence graph.
func (a *App) shape(node func(*task) (tpg.Task, error)) (*tpg.Graph, error) {
	g := new(tpg.Graph)
	for i := range a.tasks {
		n, err := node(&a.tasks[i])
		if err != nil {
			return nil, taskError(a.tasks[i].name, err)
		}
		g.Add(n)
	}
	for i := range a.tasks {
		for _, child := range a.tasks[i].children {
			if err := g.Depend(child, tpg.ID(i)); err != nil {
				return nil, invalid("%w", err)
			}
		}
	}
	return g, nil
}
