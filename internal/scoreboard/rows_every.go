package main

import (
	"context"
	"time"

	"github.com/goirs/go-irs/irs"
)

func init() {
	add(row{
		name: "1 kHz Every", about: "Computes for 0.1 ms in every 1 ms, and declares no cost.", length: time.Second,
		workload: everyLoops(1, loop{cost: 100 * us, period: ms}), metrics: []metric{lost, lateP99, cpuTime},
	}, busy, busy|unprivileged)
	add(row{
		name: "10,000 Every loops", about: "Each does nothing, every 100 ms. All start at once.", chart: true, noRR: true, warmUp: time.Second,
		workload: everyLoops(10_000, loop{period: 100 * ms, work: func() {}}), metrics: []metric{lost, cpuTime, memory},
	}, idle)
}

// everyLoops is n like loops, each on a goroutine that calls irs.Every or has a ticker.
func everyLoops(n int, l loop) workload {
	return workload{
		library: func(t *trial) {
			for range n {
				periods := t.stream(l.period)
				t.spawn(func(ctx context.Context) error {
					return irs.Every(ctx, "loop", l.period, func(j *irs.Job) error {
						l.compute(func() {})
						periods.done(j.Release())
						return nil
					})
				})
			}
			t.run()
		},
		plain: func(t *trial) {
			for range n {
				l.tick(t, 0)
			}
			t.run()
		},
	}
}
