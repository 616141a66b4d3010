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

	cause cause
	// For every cause but noRoom: a wait, and the time that it must fit in.
	wait, within time.Duration
	slowest      string // for squeezed: the resource with the longest delay
}

type cause int

const (
	noRoom   cause = iota // Asked is more than Free
	squeezed              // so it is, and least delays use up most of the deadline
	delayed               // least delays alone use up the deadline
	jittered              // the least delay alone uses up a jitter window
	blocked               // work that cannot be preempted would cause a miss
)

func (r *resource) refuse(asked float64) *RejectedError {
	return &RejectedError{Resource: r.id, Name: r.Name, Asked: asked, Free: r.free(), Capacity: r.Capacity}
}

func (e *RejectedError) because(c cause, wait, within time.Duration) *RejectedError {
	e.cause, e.wait, e.within = c, wait, within
	return e
}

// Unwrap returns ErrRejected.
func (e *RejectedError) Unwrap() error { return ErrRejected }

// Error says what was asked, what is free, and what would help.
func (e *RejectedError) Error() string {
	name := label(e.Name, e.Resource)
	if e.Capacity == 0 {
		return fmt.Sprintf("%v: the graph needs %s, which has no capacity: use another resource, or retry when it is back", ErrRejected, name)
	}
	asked, free := e.percents()
	return fmt.Sprintf("%v: the graph needs %s of %s and %s is free%s", ErrRejected, asked, name, free, e.advice())
}

func (e *RejectedError) advice() string {
	switch {
	case e.cause == squeezed:
		return fmt.Sprintf(", since scheduling delays, the longest on %s, take %v of its %v deadline: lengthen the period or deadline", e.slowest, e.wait, e.within)
	case e.cause == delayed:
		return fmt.Sprintf(", but scheduling delays alone take %v of its %v deadline: lengthen the period or deadline, or use fewer tasks in a row", e.wait, e.within)
	case e.cause == jittered:
		return fmt.Sprintf(", but its scheduling delay of %v fills a jitter window of %v: widen the window", e.wait, e.within)
	case e.cause == blocked:
		return fmt.Sprintf(", but a task that runs for %v without preemption could make one with a budget of %v late: split the long task, let it yield, or lengthen the shorter period", e.wait, e.within)
	case e.Free == e.Capacity:
		return ": ask for less work, or allow it more time"
	}
	return ": ask for less work, allow it more time, or close another graph"
}

// percents writes Asked and Free as percentages of the capacity, with enough
// decimals to tell them from each other and from 0.
func (e *RejectedError) percents() (asked, free string) {
	format := func(rate float64, decimals int) string {
		percent := rate / e.Capacity * 100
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
