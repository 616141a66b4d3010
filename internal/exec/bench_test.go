package exec

import (
	"fmt"
	"testing"

	"github.com/goirs/go-irs/tpg"
)

// BenchmarkExecutor is the global scheduler alone: a period of a chain whose tasks
// complete at once, on a virtual clock.
func BenchmarkExecutor(b *testing.B) {
	for _, graphs := range []int{1, 10, 1000} {
		for _, length := range []int{1, 10} {
			b.Run(fmt.Sprintf("graphs=%d/tasks=%d", graphs, length), func(b *testing.B) {
				w := &world{time: dawn}
				for range graphs {
					tasks := make([]Task, length)
					for i := range tasks {
						tasks[i].Op = instant()
						if i > 0 {
							tasks[i-1].Children = []tpg.ID{tpg.ID(i)}
						}
					}
					w.executorFor(tasks, &Plan{Period: milli, Deadline: milli, Windows: make([]Window, length)}, func(*Record) {}).post(msgRun)
				}
				b.ReportAllocs()
				for b.Loop() {
					w.fire(w.timers.Head())
				}
			})
		}
	}
}
