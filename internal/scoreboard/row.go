package main

import (
	"cmp"
	"time"
)

const (
	us = time.Microsecond
	ms = time.Millisecond
)

// A row is a load on a kind of host, and what is measured of it.
type row struct {
	name     string // unique together with host
	about    string // the load, in a sentence
	host     host
	workload workload
	metrics  []metric // the chart shows the first three

	length time.Duration // measured in each turn; 1.5 s by default
	warmUp time.Duration // run before that; 200 ms by default
	turns  int           // for each contender; 2 by default
	noRR   bool          // leaves out plain Go under SCHED_RR
	chart  bool          // puts the row in the chart
	extra  bool          // runs only with -all, since the board has ten minutes
}

// A workload is one load, written with the library and without. Each function has a new process to itself.
type workload struct{ library, plain func(*trial) }

// A host is what a row's process meets.
type host int

const (
	idle         host = 0
	busy         host = 1 // six spinning processes, each in a session of its own
	unprivileged host = 2 // no real-time policy and no negative nice value
)

func (h host) String() string {
	return [...]string{"idle", "busy", "idle, unprivileged", "busy, unprivileged"}[h]
}

// The contenders.
const (
	library    = "library"
	plainGo    = "plain Go"
	roundRobin = "SCHED_RR" // plain Go, as under chrt -r 10
)

var contenders = []string{library, plainGo, roundRobin}

// rows is the board, in the order of its files.
var rows []row

// add puts r on the board, once for each host.
func add(r row, hosts ...host) {
	r.length, r.warmUp, r.turns = cmp.Or(r.length, 1500*ms), cmp.Or(r.warmUp, 200*ms), cmp.Or(r.turns, 2)
	if len(hosts) == 0 {
		hosts = []host{r.host}
	}
	for _, r.host = range hosts {
		rows = append(rows, r)
	}
}

func (r row) title() string { return r.name + ", " + r.host.String() }

// contenders lists those that run the row, given whether real-time policies are permitted.
func (r row) contenders(privileged bool) []string {
	switch {
	case r.workload.plain == nil:
		return contenders[:1]
	case r.noRR || r.host&unprivileged != 0 || !privileged:
		return contenders[:2]
	}
	return contenders
}

// duration is about how long the row takes, less its setting up.
func (r row) duration(privileged bool) time.Duration {
	const startAndStop = 150 * ms
	return time.Duration(r.turns*len(r.contenders(privileged))) * (r.warmUp + r.length + startAndStop)
}

// A metric is something that a trial measures.
type metric struct {
	Name   string  `json:"name"`
	Unit   string  `json:"unit"`
	Higher bool    `json:"higherIsBetter,omitempty"`
	Noise  float64 `json:"noise,omitempty"` // a difference up to this is a tie
}

// The metrics that [trial.run] measures by itself.
var (
	lost     = metric{Name: "lost", Unit: "%", Noise: 0.2}
	lateP50  = metric{Name: "lateness p50", Unit: "ms", Noise: 0.02}
	lateP99  = metric{Name: "lateness p99", Unit: "ms", Noise: 0.1}
	cpuTime  = metric{Name: "CPU per period", Unit: "µs"}
	memory   = metric{Name: "memory per stream", Unit: "KiB"}
	admitted = metric{Name: "admitted", Higher: true} // by [trial.fill]
)

// of is lost, lateP50 or lateP99 for the streams of [trial.group].
func (m metric) of(group string) metric {
	if group != "" {
		m.Name += ", " + group
	}
	return m
}
