// Package irsprom exports a scheduler's statistics to Prometheus:
//
//	prometheus.MustRegister(irsprom.NewCollector(s))
//	http.Handle("/metrics", promhttp.Handler())
//
// It is a module of its own, so that programs that do not use it do not depend on
// Prometheus's client.
//
// The number of series does not depend on the number of graphs. Counters cover every
// graph that the scheduler has ever run, so they do not fall when one closes. To tell
// some graphs apart, name them in [NewCollector]. To export two schedulers, give each a
// label with [prometheus.WrapRegistererWith].
//
// The manual's page on observing, docs/observing.md, lists the metrics.
package irsprom

import (
	"errors"
	"strings"
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/goirs/go-irs/irs"
)

// NewCollector returns a collector of the statistics of s. It takes a snapshot at each
// scrape, costs nothing in between, and keeps working after s is closed.
//
// Graphs with one of the given names also get series of their own, labeled with that
// name. Graphs that share a name are added up. These counters lack what a graph did
// between the last scrape and its closing, so they suit graphs that live long.
func NewCollector(s *irs.Scheduler, graphs ...string) prometheus.Collector {
	return &collector{sched: s, named: newNamed(graphs)}
}

type collector struct {
	sched *irs.Scheduler

	mu    sync.Mutex // keeps snapshots in order
	named named
}

// A metric is a family of series.
type metric struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

var descs []*prometheus.Desc

func describe(name, help string, labels ...string) *prometheus.Desc {
	desc := prometheus.NewDesc("irs_"+name, help, labels, nil)
	descs = append(descs, desc)
	return desc
}

func gauge(name, help string, labels ...string) metric {
	return metric{describe(name, help, labels...), prometheus.GaugeValue}
}

func counter(name, help string, labels ...string) metric {
	return metric{describe(name+"_total", help, labels...), prometheus.CounterValue}
}

var (
	preemptive = gauge("preemptive", "1 if tasks run at real-time priority, and 0 if other processes can delay them.")
	defeated   = gauge("guarantee_defeated", "1 while the process itself, or its limit on threads, keeps tasks from running on time.")
	openGraphs = gauge("graphs", "Open graphs.", "state")

	capacity = gauge("resource_capacity_ratio", "Share of the resource's time that may be reserved.", "resource")
	reserved = gauge("resource_reserved_ratio", "Share of the resource's time that is reserved at the busiest instant.", "resource")
	free     = gauge("resource_free_ratio", "Share of the resource's time that new graphs can have.", "resource")
	busy     = counter("resource_busy_seconds", "Time that graphs have used on the resource.", "resource")
	overruns = counter("resource_overruns", "Task runs on the resource that used more than their cost.", "resource")

	admissions = counter("admissions", "Graphs that were admitted.")
	refusals   = counter("refusals", "Graphs and changes that were refused because they did not fit.")

	periods   = counter("periods", "Periods that ran.")
	missed    = counter("missed_periods", "Periods that ended after their deadline, by the likeliest cause.", "cause")
	skipped   = counter("skipped_periods", "Releases that passed without a period.")
	skippedBy = counter("skipped_periods_by_cause", "The same, by the likeliest cause.", "cause")
	age       = describe("age_seconds", "Time from the origin of a period's data to the period's end.")
	response  = describe("response_seconds", "Time from the release of a period to its end.")

	merged        = counter("merged_triggers", "Triggers that came too soon, and were merged into another.")
	queueDrops    = counter("queue_drops", "Values that full queues dropped.")
	failures      = counter("optional_failures", "Runs of optional tasks that failed.")
	backlog       = gauge("backlog_bytes", "Bytes that writes with an average rate have yet to send.")
	lag           = gauge("lag_seconds", "The longest that an open graph's own rates hold back its data.")
	members       = gauge("group_members", "Members of open groups.")
	buffered      = gauge("buffered_bytes", "Bytes of files that are read ahead, or not yet written back.")
	bufferSize    = gauge("buffer_size_bytes", "The most that those can be.")
	droppedEvents = counter("dropped_events", "Events that were dropped because their handler fell behind.")
)

// Every state and cause has a series from the start, so that rate sees its first rise.
var (
	states = []irs.State{irs.StateProbation, irs.StateReserved, irs.StateDemoted, irs.StateEnded}
	causes = []irs.Cause{
		irs.CauseTask, irs.CauseNoP, irs.CauseGC, irs.CauseStolen, irs.CauseProcesses,
		irs.CausePeer, irs.CauseDevice, irs.CauseUnreserved, irs.CauseMutex, irs.CauseBlocked,
		irs.CauseGraph, irs.CauseRealTime, irs.CauseNotRunning, irs.CauseUnknown,
	}
)

func (c *collector) Describe(out chan<- *prometheus.Desc) {
	if c.sched == nil { // which makes Register fail
		out <- prometheus.NewInvalidDesc(errNoScheduler)
		return
	}
	for _, desc := range descs {
		out <- desc
	}
}

var errNoScheduler = errors.New("irsprom: the scheduler is nil: give NewCollector one from irs.New")

func (c *collector) Collect(metrics chan<- prometheus.Metric) {
	if c.sched == nil {
		metrics <- prometheus.NewInvalidMetric(periods.desc, errNoScheduler)
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	shot, out := c.sched.Snapshot(), output(metrics)
	out.put(preemptive, oneIf(shot.Guarantee.Preemptive))
	out.put(defeated, oneIf(shot.Guarantee.Defeated != ""))
	out.put(admissions, float64(shot.Admitted))
	out.put(refusals, float64(shot.Refused))
	out.put(droppedEvents, float64(shot.DroppedEvents))
	out.resources(shot.Resources)
	out.graphs(shot.Graphs)
	out.totals(shot.Totals)
	c.named.update(shot.Graphs)
	c.named.collect(out)
}

type output chan<- prometheus.Metric

func (out output) put(m metric, value float64, labels ...string) {
	out <- prometheus.MustNewConstMetric(m.desc, m.kind, value, labels...)
}

// resources adds up those that share a name, which would otherwise fail the scrape.
func (out output) resources(all []irs.ResourceStats) {
	byName := map[string]irs.ResourceStats{}
	for _, r := range all {
		sum := byName[label(r.Name)]
		sum.Capacity += r.Capacity
		sum.Reserved += r.Reserved
		sum.Free += r.Free
		sum.Busy += r.Busy
		sum.Overran += r.Overran
		byName[label(r.Name)] = sum
	}
	for name, r := range byName {
		out.put(capacity, r.Capacity, name)
		out.put(reserved, r.Reserved, name)
		out.put(free, r.Free, name)
		out.put(busy, r.Busy.Seconds(), name)
		out.put(overruns, float64(r.Overran), name)
	}
}

func (out output) graphs(open []irs.Stats) {
	inState := map[irs.State]int{}
	var all irs.Stats
	var tasks irs.TaskStats
	for _, g := range open {
		inState[g.State]++
		all.Lag, all.Members = max(all.Lag, g.Lag), all.Members+g.Members
		for _, t := range g.Tasks {
			tasks.Backlog += t.Backlog
			tasks.Buffered += t.Buffered
			tasks.BufferSize += t.BufferSize
		}
	}
	for _, state := range states {
		out.put(openGraphs, float64(inState[state]), string(state))
	}
	out.put(lag, all.Lag.Seconds())
	out.put(members, float64(all.Members))
	out.put(backlog, float64(tasks.Backlog))
	out.put(buffered, float64(tasks.Buffered))
	out.put(bufferSize, float64(tasks.BufferSize))
}

func (out output) totals(t irs.Totals) {
	out.put(periods, float64(t.Periods))
	out.put(skipped, float64(t.Skipped))
	out.put(merged, float64(t.Merged))
	out.put(queueDrops, float64(t.Dropped))
	out.put(failures, float64(t.Failed))
	for _, cause := range causes {
		out.put(missed, float64(t.MissedBy[cause]), string(cause))
		out.put(skippedBy, float64(t.SkippedBy[cause]), string(cause))
	}
	out.histogram(response, t.Response)
	out.histogram(age, t.Age)
}

func (out output) histogram(desc *prometheus.Desc, h irs.Histogram) {
	upTo, count := map[float64]uint64{}, uint64(0)
	for i, n := range h.Counts {
		count += uint64(n)
		if i < len(h.Bounds) {
			upTo[h.Bounds[i].Seconds()] = count
		}
	}
	out <- prometheus.MustNewConstHistogram(desc, count, h.Sum.Seconds(), upTo)
}

// label makes any name a label value that Prometheus accepts.
func label(name string) string { return strings.ToValidUTF8(name, "\uFFFD") }

func oneIf(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
