package main

import (
	"context"
	"sync"
	"time"
)

// A message carries the time of the latest sample that went into it.
type message struct{ sampled time.Time }

func (m *message) merge(other message) {
	if other.sampled.After(m.sampled) {
		*m = other
	}
}

// onGoroutines is the baseline: a goroutine for each node, joined by channels.
func onGoroutines(t *trial) {
	inputs, outputs := wire(func() chan message { return make(chan message, 1) })
	ctx, cancel := t.begin()
	defer cancel()

	// The timers have the same phases as the library's.
	time.Sleep(time.Until(time.Now().Truncate(lidarPeriod).Add(lidarPeriod)))
	var running sync.WaitGroup
	for _, n := range nodes {
		var ticks <-chan time.Time
		if n.rule == sensor {
			ticks = time.Tick(n.period)
		}
		running.Go(func() {
			if n.rule == cyclic {
				time.Sleep(t.offset)
				ticks = time.Tick(n.period)
			}
			for {
				in, ok := await(ctx, ticks, inputs[n.name])
				if !ok {
					return
				}
				t.step(n, in.sampled, nil)
				for _, c := range outputs[n.name] {
					take(c) // an input holds only the latest
					c <- in
				}
			}
		})
	}
	running.Wait()
}

// await waits for a tick if there is a timer, and otherwise for a message on each
// input. It empties the inputs, and reports false if ctx has ended.
func await(ctx context.Context, ticks <-chan time.Time, inputs []chan message) (in message, ok bool) {
	if ticks != nil {
		select {
		case <-ticks:
			in.sampled = time.Now()
		case <-ctx.Done():
		}
	} else {
		for _, c := range inputs {
			select {
			case m := <-c:
				in.merge(m)
			case <-ctx.Done():
			}
		}
	}
	for _, c := range inputs {
		in.merge(take(c)) // a newer one may have come during the wait for another
	}
	return in, ctx.Err() == nil
}

// take returns the message that c holds, if any.
func take(c chan message) (m message) {
	select {
	case m = <-c:
	default:
	}
	return m
}
