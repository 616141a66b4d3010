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
			c, now := Core[string]{Config: Config{Levels: 38, Share: 0.9}}, time.Now()
			var running Job[string]
			r := rand.New(rand.NewPCG(1, 1))
			add := func(j *Job[string], after time.Time) {
				c.Add(j, Request{Deadline: after.Add(time.Duration(r.Int64N(1000)) * time.Millisecond), Budget: time.Millisecond}, now)
			}
			for range jobs {
				add(new(Job[string]), now)
			}
			b.ReportAllocs()
			for b.Loop() {
				j := c.Next(now, false)
				c.Begin(j, &running, nil, now)
				c.Prioritise(now)
				c.NextCheck()
				c.End(&running, now)
				add(j, j.entry.Deadline)
			}
		})
	}
}
