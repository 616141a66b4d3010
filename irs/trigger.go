package irs

import (
	"time"

	"github.com/goirs/go-irs/internal/exec"
)

// A Source releases a [Triggered] graph while it is ready. A [Queue] is a source, and
// [AllOf] combines several.
type Source interface {
	condition() (exec.Condition, error)
}

// Triggered releases the graph on demand, at most once per period, and counts its
// deadline from that release. It has the same guarantee as a periodic graph.
//
// The graph is released by [App.Trigger] and [App.TriggerAt], while one of the sources
// is ready, and when a read with no parent and no [Poll] has input. Such a read leaves
// its buffer empty in a period that something else triggered. A regular file always has
// input.
//
// Triggers that come too soon merge into one, at the first instant allowed, so a flood
// takes no more than was reserved. Idle time is not a skip. A graph that is triggered as often
// as its period allows never makes up for a delay, unless it has a [Burst].
func Triggered(by ...Source) GraphOption {
	return GraphOption{func(g *Graph) error {
		g.triggered, g.unphased = true, true
		for _, s := range by {
			c, err := conditionOf(s)
			if err != nil {
				return err
			}
			g.conditions = append(g.conditions, c)
		}
		return nil
	}}
}

// Burst lets a [Triggered] graph run up to n releases ahead of its rate, where n is at most 4,095.
// It then takes uneven frames as they come, and catches up after a stall. Triggers merge only
// beyond those n.
//
// An early release keeps the deadline that it would have had without Burst, and is ranked by
// that. So it runs at once if nothing is more urgent, and harms no other graph.
func Burst(n int) GraphOption {
	return GraphOption{func(g *Graph) error {
		g.burst = n
		return within("Burst", n, 0, exec.MaxTimed-1)
	}}
}

// AllOf returns a source that is ready while each of the given ones is.
func AllOf(sources ...Source) Source {
	all := new(allOf)
	if len(sources) == 0 {
		all.err = invalid("AllOf has no sources: give it at least one")
	}
	for _, s := range sources {
		c, err := conditionOf(s)
		if err != nil {
			return &allOf{err: err}
		}
		all.rings = append(all.rings, c...)
	}
	return all
}

type allOf struct {
	rings exec.Condition
	err   error
}

func (a *allOf) condition() (exec.Condition, error) { return a.rings, a.err }

func conditionOf(s Source) (exec.Condition, error) {
	if s == nil {
		return nil, invalid("a source is nil: give a Queue, or the result of AllOf")
	}
	return s.condition()
}

// Aligned releases the graph when the wall clock, counted from the Unix epoch, is offset
// past a multiple of the period. With a period of a minute and an offset of 0 it runs on
// each whole minute. The offset is from 0 to just under the period.
//
// After the wall clock is stepped, the graph moves to the new multiples. It may leave one
// out, since it does not run faster than it reserved.
func Aligned(offset time.Duration) GraphOption {
	return GraphOption{func(g *Graph) error {
		g.aligned, g.offset, g.unphased = true, offset, true
		if offset < 0 || offset >= g.period && g.period > 0 {
			return invalid("the offset of Aligned is %v: give one from 0 to just under the period, %v", offset, g.period)
		}
		return nil
	}}
}

// Trigger releases a [Triggered] graph, now or at the first instant allowed. It may be
// called from any goroutine or task, and never blocks. A trigger that comes before
// [App.Run] waits for it. For any other graph it does nothing.
func (a *App) Trigger() {
	if a.check() == nil {
		a.exec.Trigger()
	}
}

// TriggerAt is [App.Trigger] at time t, for frames that come at uneven times or follow
// another clock. A time that has passed means now. Up to 4,096 times can be waiting;
// beyond that the farthest is dropped, and counted in [Stats.Merged].
func (a *App) TriggerAt(t time.Time) {
	if a.check() == nil {
		a.exec.TriggerAt(t)
	}
}
