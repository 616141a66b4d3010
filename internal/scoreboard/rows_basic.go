package main

// The rows of this file use only what the library has released, so they build against a release too.

import (
	"time"
)

// threeRates fills 75 % of a core, and cannot be scheduled on one without preemption.
var threeRates = []loop{{cost: ms, period: 5 * ms}, {cost: 5 * ms, period: 33 * ms}, {cost: 40 * ms, period: 100 * ms}}

func init() {
	add(row{
		name: "1 kHz loop", about: "Computes for 0.1 ms in every 1 ms.", chart: true,
		workload: loops(loop{cost: 100 * us, period: ms}), metrics: []metric{lost, lateP99, cpuTime}, length: time.Second,
	}, idle, busy)
	add(row{
		name: "three rates", about: "1 ms per 5, 5 per 33 and 40 per 100, with no yields.", chart: true,
		workload: loops(threeRates...), metrics: []metric{lost},
	}, busy)
	add(row{
		name: "full of voice", about: "Streams that compute for 10 µs and send 172 bytes every 20 ms, until one is refused.",
		workload: senders{cost: 10 * us, period: 20 * ms, bytes: 172}.workload(), metrics: []metric{lost, lateP99, cpuTime, admitted},
	}, busy)
}
