package irs

import (
	"fmt"

	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/sched"
)

// Test for these with errors.Is.
var (
	// ErrRejected means that a graph does not fit beside those admitted, or lost
	// its place among them. The error is or wraps an [*lsa.RejectedError] when a
	// resource was short.
	ErrRejected = lsa.ErrRejected

	// ErrInvalid means that a graph, a configuration or a call is mistaken, and
	// would be on any machine.
	ErrInvalid = lsa.ErrInvalid

	// ErrClosed means that the app or its scheduler was closed.
	ErrClosed = sched.ErrClosed
)

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrInvalid, fmt.Errorf(format, args...))
}

func graphError(graph string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("irs: graph %q: %w", graph, err)
}

func taskError(task string, err error) error { return fmt.Errorf("task %q: %w", task, err) }
