package transfer

import (
	"errors"
	"time"
)

// A Stream is a read or a write of a file that keeps some periods' bytes in memory, so that the
// device gets few and large requests, and may stall.
type Stream interface {
	// SetPeriod says how often requests come. The first call reserves the memory, and so comes
	// before Cost is asked. If that fails the task works all the same, at a higher cost. Later
	// calls may come at any time, and neither fail nor block.
	SetPeriod(time.Duration) error

	// Prime reads ahead for the first request, which has yet to be started. It blocks, for a
	// second at most.
	Prime()

	// Buffered returns how many bytes have been read ahead or await write-back, and how many
	// there is room for. It may be called on any goroutine.
	Buffered() (bytes, size int)
}

// ErrNoMemory is wrapped in the error of [Stream.SetPeriod].
var ErrNoMemory = errors.New("no memory is left for reading ahead")
