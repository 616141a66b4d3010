package main

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/goirs/go-irs/irs"
)

func init() {
	control := loop{cost: 2 * ms, period: 10 * ms, work: func() { compute(2700 * us) }}
	bulk := slices.Repeat([]loop{{cost: 4800 * us, period: 100 * ms, group: "neighbors"}}, 12)
	add(row{
		name: "understated loop", about: "Declares 2 ms per 10 and takes 2.7, beside 12 streams of 4.8 ms per 100: 85 % of a core in all.",
		workload: loops(append(bulk, control)...), metrics: []metric{lost, lost.of("neighbors")}, length: 2 * time.Second, turns: 1,
	}, idle, busy)

	streams := []loop{{cost: 500 * us, period: 10 * ms, group: "neighbors"}}
	for i := range uint64(6) {
		random := rand.New(rand.NewPCG(i, 0))
		streams = append(streams, loop{period: 20 * ms, task: []irs.TaskOption{irs.Elastic()}, work: func() {
			if random.IntN(10) == 0 {
				compute(9 * ms)
			}
			compute(ms)
		}})
	}
	add(row{
		name: "six varying streams", about: "Elastic with no declared cost, they take 1 ms per 20, or 10 ms one time in ten, beside 0.5 ms per 10.",
		workload: loops(streams...), metrics: []metric{lost, lost.of("neighbors")}, length: 2500 * ms, turns: 1,
	}, idle, busy)

	aligned := slices.Repeat([]loop{{cost: 20 * us, period: 250 * ms, graph: []irs.GraphOption{irs.Aligned(0)}, group: "neighbors"}}, 800)
	add(row{
		name: "beside 800 aligned", about: "0.1 ms per 1, beside 800 loops of 20 µs per 250 ms that are all released at once.", extra: true,
		workload: loops(append(aligned, loop{cost: 100 * us, period: ms})...), metrics: []metric{lost, lost.of("neighbors")}, noRR: true,
	}, idle)
}
