package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"sync"
	"time"

	"github.com/goirs/go-irs/irs"
)

var warned = metric{Name: "processes refused or told that they are defeated"}

func init() {
	large := loop{cost: 6500 * us, period: 10 * ms}
	add(row{
		name: "two processes", about: "Each computes for 6.5 ms per 10 under the zero Config. They start together, and are judged after a second.",
		noRR: true, workload: processes(large, large), metrics: []metric{lost},
	}, idle)
	add(row{
		name: "two unlike processes", about: "The same, with 0.5 ms per 5 in one and 30 per 100 in the other.",
		noRR: true, workload: processes(loop{cost: 500 * us, period: 5 * ms}, loop{cost: 30 * ms, period: 100 * ms}), metrics: []metric{lost},
	}, idle)
	add(row{
		name: "three processes", about: "Three of 6.5 ms per 10, which is more than two cores can keep.", turns: 1,
		workload: workload{library: processes(large, large, large).library}, metrics: []metric{warned},
	}, idle)
	addStackCallers(60, busy|unprivileged)
	addStackCallers(100, idle|unprivileged, busy|unprivileged) // busy, that is all of a fair share of two cores
}

func addStackCallers(n int, hosts ...host) {
	add(row{
		name:  fmt.Sprint(n, " calls of a stack"),
		about: "Every 20 ms each function calls a protocol stack, which locks, computes for 30 µs, sends, and wakes a goroutine.",
		turns: 4, length: time.Second, workload: stackCallers(n), metrics: []metric{lost, lateP99, cpuTime},
	}, hosts...)
}

// processes runs each loop in a process of its own. It reports the most that one loses.
func processes(loops ...loop) workload {
	as := func(contender string) func(*trial) {
		return func(t *trial) {
			var outs []io.Reader
			for _, l := range loops {
				outs = append(outs, loopProcess.start(contender, l.cost.String(), l.period.String(), t.row.length.String()))
			}
			for _, out := range outs {
				var percent, told float64
				must(fmt.Fscan(out, &percent, &told))
				t.report(lost, max(t.figures[lost.Name], percent))
				t.report(warned, t.figures[warned.Name]+told)
			}
		}
	}
	return workload{as(library), as(plainGo)}
}

// loopProcess runs a loop. It prints the percentage lost, and 1 if it was refused or defeated.
var loopProcess = newHelper("loop", func(args []string) {
	l := loop{cost: must(time.ParseDuration(args[1])), period: must(time.ParseDuration(args[2]))}
	t, told := newTrial(row{warmUp: time.Second, length: must(time.ParseDuration(args[3]))}, "", 0), 0
	check(limitCPUTime(2 * (t.row.warmUp + t.row.length)))
	if args[0] == plainGo {
		l.tick(t, 0)
	} else {
		s := must(irs.New(irs.Config{}))
		g := irs.NewGraph("probe", l.period)
		g.Compute("work", l.cost, func(*irs.Job) error { return nil })
		if errors.Is(s.Fits(g), irs.ErrRejected) {
			fmt.Println(0, 1)
			return
		}
		l.admit(t, s)
		t.spawn(func(context.Context) error {
			time.Sleep(time.Until(t.window.end) - 200*ms)
			if s.Guarantee().Defeated != "" {
				told = 1
			}
			return nil
		})
	}
	t.run()
	fmt.Println(t.figures[lost.Name], told)
})

// stackCallers are streams whose packets go through what a stack such as pion's does with them.
func stackCallers(n int) workload {
	const period, cost = 20 * ms, 30 * us
	connect := func(t *trial, r *receiver, i int, shared *sync.Mutex) (send func(release time.Time)) {
		conn, packet, sent := r.dial(), make([]byte, 200), make(chan struct{}, 1)
		r.expect(t.stream(period))
		go func() { // keeps the statistics
			for range sent {
				shared.Lock()
				compute(2 * us)
				shared.Unlock()
			}
		}()
		return func(release time.Time) {
			shared.Lock()
			r.stamp(packet, i, release)
			shared.Unlock()
			compute(cost)
			must(conn.Write(packet))
			select {
			case sent <- struct{}{}:
			default:
			}
		}
	}
	return workload{
		library: func(t *trial) {
			s, r, shared := must(irs.New(irs.Config{})), t.receiver(), new(sync.Mutex)
			for i := range n {
				send, g := connect(t, r, i, shared), irs.NewGraph(strconv.Itoa(i), period)
				g.Compute("send", cost*3/2, func(j *irs.Job) error { send(j.Release()); return nil })
				t.admit(s, g)
			}
			t.run()
		},
		plain: func(t *trial) {
			r, shared := t.receiver(), new(sync.Mutex)
			for i := range n {
				t.tick(period, spread(period, i, n), connect(t, r, i, shared))
			}
			t.run()
		},
	}
}
