package platform

import (
	"fmt"
	"runtime/debug"
)

// Recover turns a panic into an error with the stack. It must be deferred directly.
func Recover(err *error) {
	switch v := recover().(type) {
	case nil:
	case error:
		*err = fmt.Errorf("panic: %w\n\n%s", v, debug.Stack())
	default:
		*err = fmt.Errorf("panic: %v\n\n%s", v, debug.Stack())
	}
}

// Protect calls fn, and returns its panic as [Recover] would.
func Protect(fn func() error) (err error) {
	defer Recover(&err)
	return fn()
}
