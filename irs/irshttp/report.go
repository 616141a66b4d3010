package irshttp

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/goirs/go-irs/irs"
)

// A report is the JSON. It has types of its own so that its names carry their units,
// and outlast changes to those of package irs.
type report struct {
	Guarantee     guarantee     `json:"guarantee"`
	Uptime        time.Duration `json:"uptime_ns"`
	DroppedEvents int64         `json:"dropped_events"`
	Totals        totals        `json:"totals"`
	Lifetime      lifetime      `json:"lifetime"`
	LastRefusal   *refusal      `json:"last_refusal,omitempty"`
	Resources     []resource    `json:"resources"`
	Matched       int           `json:"matched_graphs"`
	Graphs        []graph       `json:"graphs"`
	Misses        []miss        `json:"misses"`
	Spans         []span        `json:"spans"`
	Incidents     []incident    `json:"incidents"`
}

type guarantee struct {
	Preemptive bool   `json:"preemptive"`
	Reason     string `json:"reason,omitempty"`
	Defeated   string `json:"defeated,omitempty"`
	CPUs       []int  `json:"cpus"`
	Text       string `json:"text"`
}

// totals cover every open graph, selected or not.
type totals struct {
	Graphs  int   `json:"graphs"`
	Periods int64 `json:"periods"`
	Missed  int64 `json:"missed"`
	Skipped int64 `json:"skipped"`
}

// A lifetime counts from the start of the scheduler, so it covers closed graphs too.
type lifetime struct {
	Admitted  int64               `json:"admitted"`
	Refused   int64               `json:"refused"`
	Periods   int64               `json:"periods"`
	Missed    int64               `json:"missed"`
	MissedBy  map[irs.Cause]int64 `json:"missed_by"`
	Skipped   int64               `json:"skipped"`
	SkippedBy map[irs.Cause]int64 `json:"skipped_by"`
	Merged    int64               `json:"merged_triggers"`
	Dropped   int64               `json:"queue_drops"`
	Failed    int64               `json:"optional_failures"`
}

type refusal struct {
	At       time.Duration `json:"at_ns"`
	Graph    string        `json:"graph"`
	Resource string        `json:"resource,omitempty"`
	Reason   string        `json:"reason"`
}

type resource struct {
	Name     string  `json:"name"`
	Capacity float64 `json:"capacity_share"`
	Reserved float64 `json:"reserved_share"`
	Free     float64 `json:"free_share"`
	Load     float64 `json:"load_share"`
	usage
}

type graph struct {
	ID               int64               `json:"id"`
	Name             string              `json:"name"`
	State            irs.State           `json:"state"`
	Period           time.Duration       `json:"period_ns"`
	Deadline         time.Duration       `json:"deadline_ns"`
	Phase            time.Duration       `json:"phase_ns"`
	Periods          int64               `json:"periods"`
	Missed           int64               `json:"missed"`
	MissedUnreserved int64               `json:"missed_unreserved"`
	MissedBy         map[irs.Cause]int64 `json:"missed_by"`
	Skipped          int64               `json:"skipped"`
	SkippedBy        map[irs.Cause]int64 `json:"skipped_by"`
	Members          int                 `json:"members,omitempty"`
	Lag              time.Duration       `json:"lag_ns"`
	Overdue          time.Duration       `json:"overdue_ns"`
	Merged           int64               `json:"merged_triggers"`
	Queues           []queue             `json:"queues"`
	Response         quantiles           `json:"response"`
	Age              quantiles           `json:"age"`
	Lateness         quantiles           `json:"lateness"`
	Tasks            []task              `json:"tasks"`
}

type queue struct {
	Size    int   `json:"size"`
	Depth   int   `json:"depth"`
	Dropped int64 `json:"dropped"`
}

type task struct {
	Name        string        `json:"name"`
	Resource    string        `json:"resource"`
	Cost        time.Duration `json:"cost_ns"`
	Start       time.Duration `json:"window_start_ns"`
	End         time.Duration `json:"window_end_ns"`
	Idle        bool          `json:"idle"`
	Backlog     int           `json:"backlog_bytes"`
	Buffered    int           `json:"buffered_bytes"`
	BufferSize  int           `json:"buffer_size_bytes"`
	Failed      int64         `json:"failed"`
	LastFailure string        `json:"last_failure,omitempty"`
	usage
}

type usage struct {
	Runs     int64         `json:"runs"`
	Missed   int64         `json:"missed"`
	Overran  int64         `json:"overran"`
	Busy     time.Duration `json:"busy_ns"`
	Used     quantiles     `json:"used"`
	Response quantiles     `json:"response"`
	Lateness quantiles     `json:"lateness"`
}

type quantiles struct {
	P50 time.Duration `json:"p50_ns"`
	P90 time.Duration `json:"p90_ns"`
	P99 time.Duration `json:"p99_ns"`
	Max time.Duration `json:"max_ns"`
}

type incident struct {
	ID       int64         `json:"id"`
	GraphID  int64         `json:"graph_id"`
	Graph    string        `json:"graph"`
	Period   int64         `json:"period"`
	Start    time.Duration `json:"start_ns"`
	End      time.Duration `json:"end_ns"`
	Missed   int64         `json:"missed"`
	Skipped  int64         `json:"skipped"`
	Late     time.Duration `json:"late_ns"`
	Cause    irs.Cause     `json:"cause"`
	Culprit  string        `json:"culprit,omitempty"`
	Task     string        `json:"task"`
	Resource string        `json:"resource"`
}

type span struct {
	GraphID  int64         `json:"graph_id"`
	Graph    string        `json:"graph"`
	Task     string        `json:"task"`
	Resource string        `json:"resource"`
	Release  time.Duration `json:"release_ns"`
	Ready    time.Duration `json:"ready_ns"`
	Began    time.Duration `json:"began_ns"`
	Ended    time.Duration `json:"ended_ns"`
	Deadline time.Duration `json:"deadline_ns"`
	Used     time.Duration `json:"used_ns"`
	Missed   bool          `json:"missed"`
	Cause    irs.Cause     `json:"cause,omitempty"`
	Failed   bool          `json:"failed,omitempty"`
}

func newReport(shot irs.Snapshot, incidents []irs.Incident, spans []irs.Span, want selection) report {
	started, match := shot.Started, strings.ToLower(want.match)
	unwanted := func(name string) bool { return !strings.Contains(strings.ToLower(name), match) }
	graphs := slices.DeleteFunc(slices.Clone(shot.Graphs), func(g irs.Stats) bool { return unwanted(g.Name) })
	slices.SortStableFunc(graphs, func(a, b irs.Stats) int { return cmp.Compare(b.Missed+b.Skipped, a.Missed+a.Skipped) })
	misses := slices.DeleteFunc(findMisses(shot.Graphs, started, incidents), func(m miss) bool { return unwanted(m.Graph) })
	incidents = slices.DeleteFunc(slices.Clone(incidents), func(i irs.Incident) bool { return unwanted(i.Graph) })
	slices.Reverse(incidents)

	g := shot.Guarantee
	return report{
		Guarantee: guarantee{Preemptive: g.Preemptive, Reason: g.Reason, Defeated: g.Defeated, CPUs: g.CPUs, Text: g.String()},
		Uptime:    shot.Uptime, DroppedEvents: shot.DroppedEvents, Totals: sum(shot.Graphs),
		Lifetime: newLifetime(shot), LastRefusal: newRefusal(shot.LastRefusal, started),
		Resources: convert(shot.Resources, newResource),
		Matched:   len(graphs),
		Graphs:    convert(graphs[:min(len(graphs), want.graphs)], newGraph),
		Incidents: convert(incidents, func(i irs.Incident) incident { return newIncident(i, started) }),
		Misses:    misses[:min(len(misses), want.misses)],
		Spans:     convert(spans, newSpan),
	}
}

func sum(graphs []irs.Stats) totals {
	t := totals{Graphs: len(graphs)}
	for _, g := range graphs {
		t.Periods, t.Missed, t.Skipped = t.Periods+g.Periods, t.Missed+g.Missed, t.Skipped+g.Skipped
	}
	return t
}

func newLifetime(shot irs.Snapshot) lifetime {
	t := shot.Totals
	return lifetime{
		Admitted: shot.Admitted, Refused: shot.Refused, Periods: t.Periods, Missed: t.Missed, MissedBy: t.MissedBy,
		Skipped: t.Skipped, SkippedBy: t.SkippedBy, Merged: t.Merged, Dropped: t.Dropped, Failed: t.Failed,
	}
}

func newRefusal(e irs.Event, started time.Time) *refusal {
	if e.Err == nil {
		return nil
	}
	return &refusal{At: e.Time.Sub(started), Graph: e.Graph, Resource: e.Resource, Reason: e.Err.Error()}
}

// convert never returns nil, which JSON would show as null.
func convert[From, To any](from []From, f func(From) To) []To {
	to := make([]To, len(from))
	for i := range from {
		to[i] = f(from[i])
	}
	return to
}

func newResource(r irs.ResourceStats) resource {
	return resource{Name: r.Name, Capacity: r.Capacity, Reserved: r.Reserved, Free: r.Free, Load: r.Load, usage: newUsage(r.Usage)}
}

func newGraph(g irs.Stats) graph {
	return graph{
		ID: g.ID, Name: g.Name, State: g.State, Period: g.Period, Deadline: g.Deadline, Phase: g.Phase,
		Periods: g.Periods, Missed: g.Missed, MissedUnreserved: g.MissedUnreserved, Skipped: g.Skipped,
		MissedBy: g.MissedBy, SkippedBy: g.SkippedBy, Members: g.Members, Lag: g.Lag, Overdue: g.Overdue, Merged: g.Merged,
		Queues:   convert(g.Queues, func(q irs.QueueStats) queue { return queue(q) }),
		Response: quantiles(g.Response), Age: quantiles(g.Age), Lateness: quantiles(g.Lateness), Tasks: convert(g.Tasks, newTask),
	}
}

func newTask(t irs.TaskStats) task {
	return task{
		Name: t.Name, Resource: t.Resource, Cost: t.Cost, Start: t.Start, End: t.End,
		Idle: t.Idle, Backlog: t.Backlog, Buffered: t.Buffered, BufferSize: t.BufferSize,
		Failed: t.Failed, LastFailure: t.LastFailure, usage: newUsage(t.Usage),
	}
}

func newUsage(u irs.Usage) usage {
	return usage{
		Runs: u.Runs, Missed: u.Missed, Overran: u.Overran, Busy: u.Busy,
		Used: quantiles(u.Used), Response: quantiles(u.Response), Lateness: quantiles(u.Lateness),
	}
}

func newIncident(i irs.Incident, started time.Time) incident {
	return incident{
		ID: i.ID, GraphID: i.GraphID, Graph: i.Graph, Period: i.Period, Start: i.Start.Sub(started), End: i.End.Sub(started),
		Missed: i.Missed, Skipped: i.Skipped, Late: i.Late, Cause: i.Cause, Culprit: i.Culprit, Task: i.FirstMiss.Task, Resource: i.FirstMiss.Resource,
	}
}

func newSpan(s irs.Span) span {
	return span{
		GraphID: s.GraphID, Graph: s.Graph, Task: s.Task, Resource: s.Resource, Release: s.Release,
		Ready: s.Ready, Began: s.Began, Ended: s.Ended, Deadline: s.Deadline, Used: s.Used, Missed: s.Missed,
		Cause: s.Cause, Failed: s.Failed,
	}
}
