//go:build !linux || irs_portable

package disk

import (
	"errors"
	"time"
)

// The portable build has no asynchronous I/O, so there is never an aio.
type aio struct{}

func newAIO() (*aio, error) { return nil, errors.ErrUnsupported }

func (*aio) add(int, int, []byte, int64, bool)         {}
func (*aio) submit(func(int, int, error))              {}
func (*aio) reap(time.Duration, func(int, int, error)) {}
func (*aio) close()                                    {}
