package stats

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/goirs/go-irs/internal/cause"
)

func TestRecordingIncidentsAllocatesNothing(t *testing.T) {
	for _, spans := range []int{0, 1, 10, 4096} {
		var g Graph
		trace := NewTrace(spans, time.Now())
		g.Init(1, new(Totals), trace)
		p := Period{Release: time.Now(), Runs: []Run{{Label: new(Label), Resource: new(Resource), Ran: true}}}
		assert.Zero(t, testing.AllocsPerRun(1, func() {
			for range 1000 {
				p.Serial++
				p.Late = time.Duration(p.Serial % 2)
				g.Add(&p)
			}
		}))
		incidents := trace.Incidents()
		assert.Len(t, incidents, MaxIncidents)
		assert.InDelta(t, min(spans, incidentSpans), len(incidents[0].Spans), 1)
	}
}

func TestOverduePeriodIsCountedOnceAndGetsItsFinalCause(t *testing.T) {
	var g Graph
	trace := NewTrace(0, time.Now())
	g.Init(1, new(Totals), trace)
	p := Period{Serial: 1, Release: time.Now(), Late: time.Second, Runs: []Run{{Label: new(Label), Resource: new(Resource), Ran: true}}}
	g.AddOverdue(&Overdue{Miss: p.Miss(), Serial: 1, Skipped: 2})
	g.AddOverdue(&Overdue{Miss: p.Miss(), Serial: 1, Skipped: 3})
	p.Cause = cause.Lock
	g.Add(&p)
	p.Number++
	g.Skip(5, new(p.Miss()))
	assert.Equal(t, Counts{Periods: 1, MissedUnreserved: 1, MissedBy: cause.Counts{cause.Lock: 1}, SkippedBy: cause.Counts{cause.Lock: 5}}, g.Summary().Counts)
	in := trace.Incidents()
	assert.Len(t, in, 1)
	assert.Equal(t, [3]int64{1, 5, int64(cause.Lock)}, [3]int64{in[0].Missed, in[0].Skipped, int64(in[0].First.Cause)})
}
