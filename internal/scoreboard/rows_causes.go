package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/irs"
	"github.com/goirs/go-irs/sched"
)

var (
	rightCause   = metric{Name: "right cause", Unit: "%", Higher: true}
	rightCulprit = metric{Name: "holder named", Unit: "%", Higher: true}
	provoked     = metric{Name: "misses provoked"}
)

func init() {
	add(row{
		name:     "causes",
		about:    "Five graphs of 20 ms take turns to be late: by an overrun, a sleep, a held Mutex, a slow peer and a slow device.",
		workload: workload{library: provokeMisses},
		metrics:  []metric{rightCause, rightCulprit, provoked}, length: 3 * time.Second, turns: 1,
	}, idle, busy)
}

// A victim is a graph that is made late in a known way, in the periods for which due is true.
type victim struct {
	cause irs.Cause
	build func(g *irs.Graph, due func() bool)
}

const victimPeriod, victimDelay = 20 * ms, 23 * ms

func victims(s *irs.Scheduler) []victim {
	computing := func(trouble func()) func(*irs.Graph, func() bool) {
		return func(g *irs.Graph, due func() bool) {
			g.Compute("work", 500*us, func(*irs.Job) error {
				if due() {
					trouble()
				}
				return nil
			}, irs.Elastic())
		}
	}
	return []victim{
		{irs.CauseTask, computing(func() { compute(victimDelay) })},
		{irs.CauseBlocked, computing(func() { time.Sleep(victimDelay) })},
		{irs.CauseMutex, func(g *irs.Graph, due func() bool) {
			var mu irs.Mutex
			computing(func() {
				held := make(chan struct{})
				go holdTooLong(&mu, held)
				<-held
				mu.Lock()
				defer mu.Unlock()
			})(g, due)
		}},
		{irs.CausePeer, func(g *irs.Graph, due func() bool) {
			listener := must(net.Listen("tcp", "127.0.0.1:0"))
			near, far := must(net.Dial("tcp", listener.Addr().String())), must(listener.Accept())
			ask := g.Compute("ask", 500*us, func(*irs.Job) error {
				answer := func() { must(io.WriteString(far, "x")) }
				if due() {
					time.AfterFunc(victimDelay, answer)
				} else {
					answer()
				}
				return nil
			})
			g.Depend(g.Read("answer", near, irs.NewBuffer(1)), ask)
		}},
		{irs.CauseDevice, func(g *irs.Graph, due func() bool) {
			d := &slowDevice{due: due}
			check(s.Register(d))
			g.Use("request", d)
		}},
	}
}

func holdTooLong(mu *irs.Mutex, held chan<- struct{}) {
	mu.Lock()
	defer mu.Unlock()
	close(held)
	time.Sleep(victimDelay)
}

// A slowDevice is a resource and its only task.
type slowDevice struct{ due func() bool }

func (*slowDevice) Name() string               { return "device" }
func (*slowDevice) Capacity() float64          { return 1 }
func (*slowDevice) LeastDelay() time.Duration  { return 0 }
func (d *slowDevice) Resource() sched.Resource { return d }
func (*slowDevice) Cost() time.Duration        { return ms }
func (*slowDevice) Finish() sched.Result       { return sched.Result{} }
func (*slowDevice) Cancel()                    {}

func (d *slowDevice) Start(r sched.Request) {
	if d.due() {
		time.AfterFunc(victimDelay, r.Done)
	} else {
		r.Done()
	}
}

// provokeMisses judges the first miss of a victim after each provocation. One that is not reported
// counts as wrong.
func provokeMisses(t *trial) {
	const between = 25 * ms
	misses := irs.NewQueue[irs.Event](1024)
	s := must(irs.New(irs.Config{Monitor: irs.Monitor{Policy: irs.Report}, OnEvent: func(e irs.Event) {
		if e.Kind == irs.EventMissed {
			misses.Put(e)
		}
	}}))
	all := victims(s)
	armed := make([]atomic.Bool, len(all))
	for i, v := range all {
		g := irs.NewGraph(fmt.Sprint(v.cause), victimPeriod)
		v.build(g, func() bool { return armed[i].Swap(false) })
		t.admit(s, g)
	}
	var count, right, locks, named float64
	t.spawn(func(ctx context.Context) error {
		for i := 0; time.Until(t.window.end) > 200*ms; i = (i + 1) % len(all) {
			time.Sleep(between)
			since := time.Now()
			armed[i].Store(true)
			e := awaitMiss(ctx, misses, all[i].cause, since)
			count, right = count+1, right+oneIfTrue(e.Cause == all[i].cause)
			if all[i].cause == irs.CauseMutex {
				locks, named = locks+1, named+oneIfTrue(e.Culprit == "main.holdTooLong")
			}
		}
		return nil
	})
	t.run()
	t.report(provoked, count)
	t.report(rightCause, 100*right/count)
	t.report(rightCulprit, 100*named/locks)
}

// awaitMiss returns the victim's first miss that ended late enough to be the provoked one.
func awaitMiss(ctx context.Context, misses *irs.Queue[irs.Event], victim irs.Cause, since time.Time) irs.Event {
	for {
		e, err := misses.Wait(ctx)
		if err != nil || e.Graph == string(victim) && e.Time.Sub(since) >= victimDelay {
			return e
		}
	}
}

func oneIfTrue(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
