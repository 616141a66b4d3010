package exec

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/stats"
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
						tasks[i].Op = atOnce()
						if i > 0 {
							tasks[i-1].Children = []tpg.ID{tpg.ID(i)}
						}
					}
					w.executorFor(tasks, &Plan{Period: milli, Deadline: milli, Windows: make([]Window, length)}, func(*Record) {}).Start(context.Background(), false)
				}
				b.ReportAllocs()
				for b.Loop() {
					w.fire(w.timers.Head())
				}
			})
		}
	}
}

// A keeper is a host that keeps statistics and a trace, as package irs does.
type keeper struct {
	virtualHost
	graph stats.Graph
}

func (k *keeper) Record(r *Record) { k.graph.Add(&r.Period) }

// BenchmarkPeriod is all that this package and package stats spend on a period of two
// tasks, reading the real clock, on one of the library's threads.
func BenchmarkPeriod(b *testing.B) {
	const period = time.Hour // so that none is late, though the timers fire at once
	for _, graphs := range []int{1, 1000} {
		b.Run(fmt.Sprint("graphs=", graphs), func(b *testing.B) {
			w, totals, trace, resource := &world{}, new(stats.Totals), stats.NewTrace(4096, time.Now()), new(stats.Resource)
			for range graphs {
				k := &keeper{virtualHost: virtualHost{asked: new(int)}}
				k.graph.Init(2, totals, trace)
				e := New(Config{
					Tasks: []Task{{Kind: Use, Op: atOnce(), Children: []tpg.ID{1}}, {Kind: Use, Op: atOnce()}},
					Host:  k,
				})
				e.SetPlan(&Plan{Period: period, Deadline: period, Clock: &immediate{w}, Windows: []Window{{Resource: resource}, {Resource: resource}}})
				e.Start(context.Background(), false)
			}
			b.ReportAllocs()
			platform.Start(platform.Config{KeepProcs: true}, func(*platform.Thread) {
				for b.Loop() {
					w.fire(w.timers.Head())
				}
			}).Wait()
		})
	}
}

// immediate fires timers in the order in which they were armed, as if each were due.
type immediate struct{ *world }

func (c *immediate) Arm(t *Timer, _ time.Time) { c.world.Arm(t, time.Now()) }
