package irs

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"time"
)

// A traceEvent is one entry of Chrome's trace event format, which counts in
// microseconds.
type traceEvent struct {
	Name     string    `json:"name"`
	Phase    string    `json:"ph"`
	Process  int       `json:"pid"`
	Track    int       `json:"tid"`
	At       float64   `json:"ts"`
	Duration *float64  `json:"dur,omitempty"`
	Args     traceArgs `json:"args"`
}

type traceArgs struct {
	Name     string `json:"name,omitempty"`
	Graph    string `json:"graph,omitempty"`
	Task     string `json:"task,omitempty"`
	Waited   string `json:"waited,omitempty"`
	Ran      string `json:"ran,omitempty"`
	Deadline string `json:"time to deadline,omitempty"`
	Cause    Cause  `json:"cause,omitempty"`
	Failed   bool   `json:"failed,omitempty"`
	Backlog  int    `json:"backlog,omitempty"`
	Merged   int64  `json:"triggers merged,omitempty"`
	Dropped  int64  `json:"queue drops,omitempty"`
	Depth    int    `json:"queue depth,omitempty"`
}

// WriteTrace writes all of [Scheduler.Spans] as Chrome's trace event JSON, which Perfetto
// opens. Each core, disk and link has a track, on which a preempting task nests inside
// the preempted one. Requests that overlap without nesting spill to further tracks.
func (s *Scheduler) WriteTrace(w io.Writer) error { return writeTrace(w, s.Spans(maxTraceSpans)) }

func writeTrace(w io.Writer, spans []Span) error {
	slices.SortStableFunc(spans, func(a, b Span) int { return cmp.Or(cmp.Compare(a.Began, b.Began), cmp.Compare(b.Ended, a.Ended)) })
	micros := func(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }
	events := []traceEvent{{Name: "process_name", Phase: "M", Process: 1, Args: traceArgs{Name: "irs"}}}
	tracks, count := map[string][]*track{}, 0
	for _, sp := range spans {
		own := tracks[sp.Resource]
		i := slices.IndexFunc(own, func(t *track) bool { return t.take(sp) })
		if i < 0 {
			name := sp.Resource
			if i = len(own); i > 0 {
				name = fmt.Sprintf("%s (%d)", name, i+1)
			}
			count++
			own = append(own, &track{id: count, open: []time.Duration{sp.Ended}})
			tracks[sp.Resource] = own
			events = append(events, traceEvent{Name: "thread_name", Phase: "M", Process: 1, Track: count, Args: traceArgs{Name: name}})
		}
		args := traceArgs{
			Graph: sp.Graph, Task: sp.Task, Waited: max(0, sp.Ended-sp.Ready-sp.Used).String(),
			Ran: sp.Used.String(), Deadline: (sp.Deadline - sp.Ended).String(),
			Cause: sp.Cause, Failed: sp.Failed, Backlog: sp.Backlog, Merged: sp.Merged, Dropped: sp.Dropped, Depth: sp.Depth,
		}
		events = append(events, traceEvent{sp.Graph + ": " + sp.Task, "X", 1, own[i].id, micros(sp.Began), new(micros(sp.Ended - sp.Began)), args})
		if sp.Failed {
			events = append(events, traceEvent{"failed: " + sp.Graph + ": " + sp.Task, "i", 1, own[i].id, micros(sp.Ended), nil, args})
		}
		if sp.Missed {
			events = append(events, traceEvent{"missed: " + sp.Graph, "i", 1, own[i].id, micros(sp.Ended), nil, args})
		}
	}
	return json.NewEncoder(w).Encode(struct {
		Events []traceEvent `json:"traceEvents"`
	}{events})
}

// A track holds spans that nest, as the format demands.
type track struct {
	id   int
	open []time.Duration // the ends of the spans that enclose the present, innermost last
}

// take adds a span if it nests, and reports whether it did.
func (t *track) take(s Span) bool {
	for len(t.open) > 0 && t.open[len(t.open)-1] <= s.Began {
		t.open = t.open[:len(t.open)-1]
	}
	if len(t.open) > 0 && t.open[len(t.open)-1] < s.Ended {
		return false
	}
	t.open = append(t.open, s.Ended)
	return true
}
