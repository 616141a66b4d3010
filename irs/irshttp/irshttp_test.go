package irshttp

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
	"github.com/goirs/go-irs/sched"
)

const ms = time.Millisecond

func open(t *testing.T) *irs.Scheduler { return openWith(t, sched.Threads{}) }

func openCooperative(t *testing.T) *irs.Scheduler { return openWith(t, sched.Threads{Ordinary: true}) }

// openWith returns a scheduler whose admissions do not depend on the machine's speed.
func openWith(t *testing.T, threads sched.Threads) *irs.Scheduler {
	s, err := irs.New(irs.Config{Threads: threads, Overhead: 10 * time.Microsecond, Monitor: irs.Monitor{Policy: irs.Report}})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	return s
}

// missOnce admits a graph and runs one period, in which its task sleeps too long.
func missOnce(t *testing.T, s *irs.Scheduler, graph, task string) *irs.App {
	const period = 10 * ms
	g := irs.NewGraph(graph, period)
	g.Compute(task, period/100, func(*irs.Job) error { time.Sleep(2 * period); return nil })
	app, err := s.Admit(g)
	require.NoError(t, err)
	require.NoError(t, app.Exec(t.Context()))
	return app
}

// admitIdle admits graphs that never run.
func admitIdle(t *testing.T, s *irs.Scheduler, n int) {
	for i := range n {
		g := irs.NewGraph(fmt.Sprint("idle-", i), time.Minute, irs.Unphased())
		g.Compute("rest", time.Microsecond, func(*irs.Job) error { return nil })
		_, err := s.Admit(g)
		require.NoError(t, err)
	}
}

func get(h http.Handler, url string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(http.MethodGet, url, nil))
	return w
}

func getReport(t *testing.T, s *irs.Scheduler, query string) (r report) {
	w := get(Handler(s), "/?format=json"+query)
	require.Equal(t, http.StatusOK, w.Code, w.Body)
	require.NoError(t, json.Unmarshal(w.Body.Bytes(), &r))
	return r
}

func TestIncidentHasItsOwnSpansAndTrace(t *testing.T) {
	s := open(t)
	missOnce(t, s, "early", "stumble")
	missOnce(t, s, "late", "trip")
	listed := getReport(t, s, "&match=early").Incidents
	require.NotEmpty(t, listed)
	assert.Equal(t, "early", listed[0].Graph)
	query := fmt.Sprint("&incident=", listed[0].ID)
	assert.Equal(t, "stumble", getReport(t, s, query+"&spans=0").Spans[0].Task)
	w := get(Handler(s), "/?format=trace"+query)
	assert.Contains(t, w.Header().Get("Content-Disposition"), fmt.Sprint("irs-incident-", listed[0].ID, ".json"))
	assert.Contains(t, w.Body.String(), `"missed: early"`)
	assert.Equal(t, http.StatusNotFound, get(Handler(s), "/?format=trace&incident=999").Code)
	assert.Equal(t, http.StatusBadRequest, get(Handler(s), "/?format=json&incident=x").Code)
}

func TestMountsAnywhere(t *testing.T) {
	h, mux := Handler(open(t)), http.NewServeMux()
	mux.Handle("/kept/", h)
	mux.Handle("/exact", h)
	mux.Handle("/a/stripped/", http.StripPrefix("/a/stripped/", h))
	for _, path := range []string{"/kept/", "/exact", "/a/stripped/"} {
		page := get(mux, path)
		assert.Contains(t, page.Body.String(), "<title>irs scheduler</title>")
		assert.Contains(t, page.Header().Get("Content-Security-Policy"), "default-src 'none'")
		assert.Contains(t, get(mux, path+"?format=json").Body.String(), `"graphs":[],"misses":[],"spans":[]`)
	}
}

func TestJSONExplainsAMiss(t *testing.T) {
	s := open(t)
	admitIdle(t, s, 2)
	app := missOnce(t, s, "camera", "encode")
	want, r := app.Stats(), getReport(t, s, "")

	assert.Equal(t, s.Guarantee().String(), r.Guarantee.Text)
	assert.Equal(t, totals{Graphs: 3, Periods: 1, Missed: 1, Skipped: want.Skipped}, r.Totals)
	assert.Equal(t, newGraph(want), r.Graphs[0], "the worst comes first")
	require.Len(t, r.Spans, 1)
	e := want.LastMiss
	assert.Equal(t, []miss{{
		At: r.Spans[0].Ended, GraphID: want.ID, Graph: "camera", Task: "encode", Resource: e.Resource,
		Waited: e.Waited, Ran: e.Ran, Cause: e.Cause, Late: e.Late, Cost: e.Cost,
	}}, r.Misses)

	require.NoError(t, s.Close())
	assert.Len(t, getReport(t, s, "").Misses, 1, "it outlives its graph and the scheduler")
}

func TestJSONCountsRefusalsAndClosedGraphs(t *testing.T) {
	s := open(t)
	assert.Nil(t, getReport(t, s, "").LastRefusal)
	require.NoError(t, missOnce(t, s, "camera", "encode").Close())
	g := irs.NewGraph("greedy", 10*ms)
	g.Compute("all", 9900*time.Microsecond, func(*irs.Job) error { return nil })
	_, err := s.Admit(g)
	require.ErrorIs(t, err, irs.ErrRejected)

	r := getReport(t, s, "")
	assert.Zero(t, r.Totals)
	assert.Equal(t, lifetime{
		Admitted: 1, Refused: 1, Periods: 1, Missed: 1, Skipped: r.Lifetime.Skipped, SkippedBy: r.Lifetime.SkippedBy,
		MissedBy: map[irs.Cause]int64{r.Misses[0].Cause: 1},
	}, r.Lifetime)
	require.NotNil(t, r.LastRefusal)
	assert.Equal(t, "greedy", r.LastRefusal.Graph)
	assert.ErrorContains(t, err, r.LastRefusal.Reason)
}

func TestMissesComeFromIncidentsAndStatistics(t *testing.T) {
	started := time.Now()
	missed := func(id int64, at time.Duration) irs.Event {
		return irs.Event{Kind: irs.EventMissed, GraphID: id, Time: started.Add(at), Task: "read", Late: ms, Waited: 3 * ms}
	}
	graphs := []irs.Stats{{ID: 1, LastMiss: missed(1, 5*ms)}, {ID: 2, LastMiss: missed(2, 70*ms)}, {ID: 3}}
	incidents := []irs.Incident{{Missed: 3, FirstMiss: missed(2, 34*ms)}, {Skipped: 2}, {Missed: 1, FirstMiss: missed(4, 60*ms)}}
	assert.Equal(t, []miss{
		{At: 60 * ms, GraphID: 4, Task: "read", Waited: 3 * ms, Late: ms},
		{At: 34 * ms, GraphID: 2, Task: "read", Waited: 3 * ms, Late: ms, Followers: 2},
		{At: 5 * ms, GraphID: 1, Task: "read", Waited: 3 * ms, Late: ms},
	}, findMisses(graphs, started, incidents))
}

func TestSelection(t *testing.T) {
	s := open(t)
	admitIdle(t, s, 12)
	missOnce(t, s, "first", "work")
	missOnce(t, s, "second", "work")

	r := getReport(t, s, "&match=IDLE-1&graphs=2")
	assert.Equal(t, []int{14, 3, 2, 0}, []int{r.Totals.Graphs, r.Matched, len(r.Graphs), len(r.Misses)})

	r = getReport(t, s, "&graphs=0&misses=1&spans=1")
	require.Equal(t, []int{0, 1, 1}, []int{len(r.Graphs), len(r.Misses), len(r.Spans)})
	assert.Equal(t, "second", r.Misses[0].Graph)
	assert.Equal(t, "second", r.Spans[0].Graph)
}

func TestTraceIsADownload(t *testing.T) {
	s := open(t)
	missOnce(t, s, "camera", "encode")
	w := get(Handler(s), "/?format=trace")
	assert.Contains(t, w.Header().Get("Content-Disposition"), "attachment")
	assert.True(t, json.Valid(w.Body.Bytes()))
	assert.Contains(t, w.Body.String(), "missed: camera")
}

func TestBadRequests(t *testing.T) {
	h := Handler(open(t))
	for query, want := range map[string]string{
		"format=<b>":             `format is "<b>"`,
		"format=json&graphs=-1":  `graphs is "-1"`,
		"format=json&spans=many": `spans is "many"`,
	} {
		w := get(h, "/?"+query)
		assert.Equal(t, http.StatusBadRequest, w.Code)
		assert.Contains(t, w.Header().Get("Content-Type"), "text/plain")
		assert.Contains(t, w.Body.String(), want)
	}

	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(http.MethodPost, "/", nil))
	assert.Equal(t, http.StatusMethodNotAllowed, w.Code)
	assert.Contains(t, get(Handler(nil), "/").Body.String(), "the scheduler is nil")
}
