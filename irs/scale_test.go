package irs_test

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

// More than 64 reads share buffers here, so that the check takes several passes.
func TestOneMissingOrderAmongManyIsFound(t *testing.T) {
	const lanes = 150
	s := open(t, irs.Config{})
	for seed := range uint64(8) {
		r, g := rand.New(rand.NewPCG(seed, 0)), irs.NewGraph("g", time.Hour)
		forgotten := r.IntN(lanes) + int(seed%2)*lanes // none, for odd seeds
		hub := g.Compute("hub", us, nothing)
		for i := range lanes {
			buf := irs.NewBuffer(1)
			write, read := g.Write(fmt.Sprint("write ", i), io.Discard, buf), g.Read(fmt.Sprint("read ", i), io.MultiReader(), buf)
			switch g.Depend(write, hub); {
			case i == forgotten:
			case r.IntN(2) == 0:
				g.Depend(hub, read)
			default:
				g.Depend(write, read)
			}
		}
		if err := s.Fits(g); forgotten < lanes {
			assert.ErrorContains(t, err, fmt.Sprintf(`"read %d" and "write %[1]d" share a buffer`, forgotten))
		} else {
			assert.NoError(t, err)
		}
	}
}

// BenchmarkLargeGraph gives times per task, which should not grow with the graph.
func BenchmarkLargeGraph(b *testing.B) {
	for _, tasks := range []int{4000, 40_000} {
		b.Run(fmt.Sprint("first period/", tasks), func(b *testing.B) {
			s := open(b, irs.Config{})
			for b.Loop() {
				b.StopTimer()
				g := irs.NewGraph("g", time.Minute)
				var last []irs.Task
				for range tasks {
					buf := irs.NewBuffer(1)
					task := g.Compute("work", us, func(*irs.Job) error { _, err := buf.Write([]byte{0}); return err })
					g.Depend(task, last...)
					last = []irs.Task{task}
				}
				app := admit(b, s, g)
				b.StartTimer()
				require.NoError(b, errors.Join(app.Exec(b.Context()), app.Close()))
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*tasks), "ns/task")
		})
		b.Run(fmt.Sprint("chained writes/", tasks), func(b *testing.B) {
			s, g, buf := open(b, irs.Config{}), irs.NewGraph("g", time.Minute), irs.NewBuffer(1)
			last := g.Read("read", io.MultiReader(), buf)
			for range tasks {
				task := g.Write("write", io.Discard, buf)
				g.Depend(task, last)
				last = task
			}
			for b.Loop() {
				require.NoError(b, admit(b, s, g).Close())
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*tasks), "ns/task")
		})
	}
}
