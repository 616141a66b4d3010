package edf

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"
)

// BenchmarkCore chooses, begins, ends and queues again one of so many jobs.
func BenchmarkCore(b *testing.B) {
	for _, jobs := range []int{1, 10, 1000} {
		b.Run(fmt.Sprint("jobs=", jobs), func(b *testing.B) {
			var c Core[string]
			var running Entry[string]
			r := rand.New(rand.NewPCG(1, 1))
			for range jobs {
				c.Add(due("", r.Int64N(1000)))
			}
			b.ReportAllocs()
			for b.Loop() {
				job := c.Next()
				c.Replace(job, &running)
				c.End(&running)
				job.Deadline = job.Deadline.Add(time.Duration(r.Int64N(1000)) * time.Millisecond)
				c.Add(job)
			}
		})
	}
}
