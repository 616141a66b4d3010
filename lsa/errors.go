package lsa

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"
)

var (
	// ErrInvalid means that a request is malformed: no amount of free capacity
	// would help.
	ErrInvalid = errors.New("invalid request")

	// ErrRejected means that a well-formed graph does not fit. The error is a
	// [*RejectedError].
	ErrRejected = errors.New("not admitted")
)

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrInvalid, fmt.Errorf(format, args...))
}

// A RejectedError tells which resource kept a graph out. Its rates are in that
// resource's work per second.
type RejectedError struct {
	Resource int     // the bottleneck; never a group
	Name     string  // its name, if it has one
	Asked    float64 // the rate that the graph needs there
	Free     float64 // the rate that is not reserved
	Capacity float64

	total float64 // that percentages are of
	cause cause
	// For every cause but noRoom: a time that is needed, and the time that it must fit in.
	need, within time.Duration
	slowest      string // for squeezed: the resource with the longest delay
	timeouts     bool   // some of the delays were asked for, with Wait
	// If the graph would not fit even alone: "period" or "deadline", and one that would.
	limit    string
	shortest time.Duration
}

type cause int

const (
	noRoom       cause = iota // Asked is more than Free
	overheadOnly              // so it is, on a home where the graph has no task
	squeezed                  // so it is, and delays use up most of the deadline
	delayed                   // delays alone use up the deadline
	jittered                  // the delay alone uses up a jitter window
	blocked                   // work that cannot be preempted would cause a miss
	crowded                   // too much work could fall due in one interval
)

func (r *resource) refuse(asked float64) *RejectedError {
	free := max(0, r.Capacity-r.sustained)
	return &RejectedError{Resource: r.id, Name: r.Name, Asked: asked, Free: free, Capacity: r.Capacity, total: r.total()}
}

func (e *RejectedError) because(c cause, need, within time.Duration) *RejectedError {
	e.cause, e.need, e.within = c, need, within
	return e
}

func (e *RejectedError) during(o overload) *RejectedError {
	if o.block > 0 {
		return e.because(blocked, duration(o.block/e.Capacity), duration(o.length))
	}
	return e.because(crowded, duration(min(o.demand/e.Capacity*o.length, MaxPeriod.Seconds())), duration(o.length))
}

// Unwrap returns ErrRejected.
func (e *RejectedError) Unwrap() error { return ErrRejected }

// Error says what was asked, what is free, and what would help.
func (e *RejectedError) Error() string {
	text := fmt.Sprintf("%v: %s", ErrRejected, e.reason())
	if e.shortest > 0 {
		text += fmt.Sprintf("; with nothing else admitted, a %s of %v would fit", e.limit, e.shortest)
	}
	return text
}

// reason gives percentages only where room is what is lacking. The rate that a graph
// would need in what delays leave of its deadline says nothing useful.
func (e *RejectedError) reason() string {
	name := label(e.Name, e.Resource)
	if e.Capacity == 0 {
		return fmt.Sprintf("the graph needs %s, which has no capacity: use another resource, or retry when it is back", name)
	}
	asked, free := e.percents()
	delays, remedy := "scheduling delays", "lengthen the period or deadline, or use fewer tasks in a row"
	if e.timeouts {
		delays, remedy = "timeouts and scheduling delays", "lengthen the period or deadline, or shorten a timeout"
	}
	switch e.cause {
	case squeezed:
		return fmt.Sprintf("%s, the longest on %s, take %v of its %v deadline, and its work on %s, of which %s is free, does not fit in the rest: %s", delays, e.slowest, e.need, e.within, name, free, remedy)
	case delayed:
		return fmt.Sprintf("%s alone take %v of its %v deadline, the longest on %s: %s", delays, e.need, e.within, name, remedy)
	case jittered:
		return fmt.Sprintf("a scheduling delay of %v on %s fills a jitter window of %v: widen the window", e.need, name, e.within)
	case blocked:
		return fmt.Sprintf("on %s, a task that runs for %v without preemption could make one with a budget of %v late: split the long task, let it yield, or lengthen the shorter period", name, e.need, e.within)
	case crowded:
		return fmt.Sprintf("with this graph, %s could need %v for work that is all due within %v: lengthen the deadline, ask for less work, or close another graph", name, e.need, e.within)
	case overheadOnly:
		return fmt.Sprintf("the graph needs %s of %s and %s is free; it has no task there, but releasing it and serving its transfers take %v of CPU time in each period: lengthen the period, add a CPU, or close another graph", asked, name, free, e.need)
	case noRoom:
	}
	if e.Free == e.Capacity || e.shortest > 0 {
		return fmt.Sprintf("the graph needs %s of %s and %s is free: ask for less work, or allow it more time", asked, name, free)
	}
	return fmt.Sprintf("the graph needs %s of %s and %s is free: ask for less work, allow it more time, or close another graph", asked, name, free)
}

// percents writes Asked and Free as percentages of the resource, with enough
// decimals to tell them from each other and from 0.
func (e *RejectedError) percents() (asked, free string) {
	format := func(rate float64, decimals int) string {
		percent := rate / max(e.total, e.Capacity) * 100
		if percent > 1e6 {
			return "over 1000000%"
		}
		scale := math.Pow10(decimals)
		return strconv.FormatFloat(math.Round(percent*scale)/scale, 'f', -1, 64) + "%"
	}
	for decimals := 1; ; decimals++ {
		asked, free = format(e.Asked, decimals), format(e.Free, decimals)
		if asked != free && asked != "0%" || decimals == 6 {
			return asked, free
		}
	}
}
