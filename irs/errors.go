package irs

import (
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/sched"
)

// Test for these with errors.Is.
var (
	// ErrRejected means that a graph does not fit beside those admitted, or lost
	// its place among them. The error is or wraps an [*lsa.RejectedError] when a
	// resource was short.
	ErrRejected = lsa.ErrRejected

	// ErrInvalid means that a graph, a configuration or a call cannot be used as it
	// is. Unless the error also matches [ErrUnavailable] or [ErrIO], that is a mistake
	// in the program, and would be on any machine.
	ErrInvalid = lsa.ErrInvalid

	// ErrUnavailable means that [Config.CPUs] names a core that this process cannot
	// use. The error also matches ErrInvalid.
	ErrUnavailable = errors.New("CPU unavailable")

	// ErrIO means that a file or its device failed while a graph was being admitted.
	// The error also matches ErrInvalid, and the system's error.
	ErrIO = errors.New("I/O error")

	// ErrNoPreemption means that [Config.RequirePreemption] is set, and the process
	// may not use SCHED_FIFO.
	ErrNoPreemption = errors.New("preemption is required")

	// ErrClosed means that the app or its scheduler was closed.
	ErrClosed = sched.ErrClosed
)

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrInvalid, fmt.Errorf(format, args...))
}

// A machineError matches ErrInvalid and a finer error, and does not blame the program.
type machineError struct{ finer, err error }

func (e *machineError) Error() string   { return e.err.Error() }
func (e *machineError) Unwrap() []error { return []error{e.finer, ErrInvalid, e.err} }

// deviceErrors are the system's errors that no change to the program would cure.
var deviceErrors = []syscall.Errno{syscall.EIO, syscall.ENOSPC, syscall.EDQUOT, syscall.ENOMEM, syscall.ENODEV, syscall.ENXIO, syscall.ESTALE, syscall.ETIMEDOUT}

// endpointError classifies the failure to open a file or a connection for a task.
func endpointError(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok && slices.Contains(deviceErrors, errno) {
		return &machineError{ErrIO, err}
	}
	return invalid("%w", err)
}

func packageError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("irs: %w", err)
}

func graphError(graph string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("irs: graph %q: %w", graph, err)
}

func taskError(task string, err error) error { return fmt.Errorf("task %q: %w", task, err) }
