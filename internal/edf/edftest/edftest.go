// Package edftest runs the decisions of package edf on a simulated processor, in virtual time.
// It stands in for the pool's threads and for the kernel, and decides nothing itself.
package edftest

import (
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/edf"
)

// Work is what a job really does.
type Work struct {
	BlockedUntil time.Time // it sleeps first
	CPU          time.Duration
	Done         func() // must not call the Processor
}

// A Processor runs jobs, each on a thread of its own. The thread with the highest level runs. Among
// normal threads it takes the worst case: one keeps the processor until it yields.
type Processor struct {
	Core edf.Core[*thread]

	RealTime time.Duration // spent at a real-time level
	Reviews  int

	now        func() time.Time
	yieldEvery time.Duration
	threads    []*thread // that have begun
	running    *thread
	since      time.Time
}

type thread struct {
	Work
	now    func() time.Time
	job    edf.Job[*thread]
	used   time.Duration
	paused bool
}

func (t *thread) Used() time.Duration { return t.used }
func (t *thread) Asleep() bool        { return t.now().Before(t.BlockedUntil) }

// New returns a processor with or without priorities. Without, jobs yield after each yieldEvery of
// their work.
func New(now func() time.Time, preemptive bool, yieldEvery time.Duration) *Processor {
	p := &Processor{now: now, yieldEvery: yieldEvery}
	if preemptive {
		p.Core.Config = edf.Config{Levels: 38, Share: 1}
	}
	return p
}

// Add queues a job. Step has to follow.
func (p *Processor) Add(r edf.Request, w Work) {
	t := &thread{Work: w, now: p.now}
	t.job.Value = t
	p.Core.Add(&t.job, r, p.now())
}

// Step brings the processor up to the present, and returns when to call it next, or the zero time.
func (p *Processor) Step() (next time.Time) {
	c, now := &p.Core, p.now()
	p.advance(now)
	if at := c.Attention(); !at.IsZero() && !at.After(now) {
		p.Reviews++
		c.Review(now)
	}
	for j := c.Next(); j != nil; j = c.Next() {
		c.Begin(j, j, j.Value, now)
		p.threads = append(p.threads, j.Value)
	}
	if t := p.running; t != nil && c.Levels == 0 && t.used%p.yieldEvery == 0 && c.ShouldYield(&t.job) {
		c.Yield(&t.job, now)
		t.paused, p.running = true, nil
	}
	for j := c.Resume(true, now); j != nil; j = c.Resume(true, now) {
		j.Value.paused = false
	}
	c.Prioritise(now)

	p.choose(now)
	next = c.Attention()
	for _, t := range p.threads {
		if t.Asleep() {
			next = edf.Sooner(next, t.BlockedUntil)
		}
	}
	if t := p.running; t != nil {
		run := t.CPU - t.used
		if c.Levels == 0 {
			run = min(run, p.yieldEvery-t.used%p.yieldEvery)
		}
		next = edf.Sooner(next, now.Add(run))
	}
	return next
}

func (p *Processor) advance(now time.Time) {
	t := p.running
	if t == nil {
		return
	}
	if t.used += now.Sub(p.since); t.job.Level != edf.Normal {
		p.RealTime += now.Sub(p.since)
	}
	if t.used >= t.CPU {
		p.Core.End(&t.job, now)
		p.threads, p.running = slices.DeleteFunc(p.threads, func(o *thread) bool { return o == t }), nil
		t.Done()
	}
}

// choose is the kernel's scheduler. A normal thread that would yield at once is passed over.
func (p *Processor) choose(now time.Time) {
	for _, t := range p.threads {
		if t.paused || t.Asleep() || p.Core.Levels == 0 && p.Core.ShouldYield(&t.job) {
			continue
		}
		if p.running == nil || t.job.Level > p.running.job.Level {
			p.running = t
		}
	}
	p.since = now
}
