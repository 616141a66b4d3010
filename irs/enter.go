package irs

import (
	"context"
	"fmt"

	"github.com/goirs/go-irs/internal/gate"
	"github.com/goirs/go-irs/internal/platform"
)

// Enter waits until ordinary CPU-heavy work may begin without delaying the scheduler's
// graphs. Call leave when that work is done:
//
//	leave, err := s.Enter(ctx)
//	if err != nil {
//		return err
//	}
//	defer leave()
//
// Go code runs only on a thread that holds one of GOMAXPROCS permits, called Ps, and
// real-time priority does not buy one. When runnable goroutines take every P, a graph's
// task queues behind them all. Enter keeps the surplus goroutines waiting, so that some
// Ps stay idle. For HTTP handlers, irshttp.Gate calls it around each request.
//
// About as many callers compute at once as there are cores. The bound adapts to callers
// that block after entering, so they may wait for a database, stream for hours, or call
// Enter again. Callers enter in order of arrival. If ctx ends first, Enter returns its
// error. Leave is never nil, and may be called more than once and from any goroutine.
//
// Enter does not wait while no graph is running, after the scheduler is closed, in a task
// or a background function, or in a testing/synctest bubble.
func (s *Scheduler) Enter(ctx context.Context) (leave func(), err error) {
	switch {
	case s == nil:
		return gate.Pass, fmt.Errorf("irs: %w", invalid("the scheduler is nil: get one from irs.New"))
	case ctx == nil:
		return gate.Pass, fmt.Errorf("irs: %w", invalid("the context is nil: give context.Background()"))
	case s.gate.InForce() && (platform.Virtual() || platform.Self() != nil):
		return gate.Pass, ctx.Err()
	}
	return s.gate.Enter(ctx)
}
