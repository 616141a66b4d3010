package cpu

import (
	"context"
	"fmt"
	"time"
)

const (
	// MaxPriority bounds the priority of a background function, on both sides of 0.
	MaxPriority = 10

	// priorityStep is how much sooner a function must have come to go before
	// one whose priority is higher by one.
	priorityStep = 100 * time.Millisecond
)

// Background calls fn in idle time and returns its error. Priority is from -10 to
// 10. Higher priorities go first, but each 100 ms of waiting counts as one step,
// so that nothing starves. A long function should call yield now and then, to
// take turns with others.
//
// If ctx ends before fn has begun, it is not called. Once begun, it is waited for.
func (p *Pool) Background(ctx context.Context, priority int, fn func(yield func()) error) error {
	if priority < -MaxPriority || priority > MaxPriority {
		return fmt.Errorf("priority %d is out of range: give one from %d to %d", priority, -MaxPriority, MaxPriority)
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	var f *Func
	f = p.Func(func() error { return fn(f.Yield) })
	f.place.Store(&placement{core: p.background})
	done := make(chan struct{})
	f.Start(time.Now().Add(time.Duration(MaxPriority+1-priority)*priorityStep), false, func() { close(done) })
	defer context.AfterFunc(ctx, f.Cancel)()
	<-done
	if r := f.Finish(); !r.Began.IsZero() || ctx.Err() == nil {
		return r.Err
	}
	return ctx.Err()
}
