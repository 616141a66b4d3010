package irsprom

import (
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

const (
	ms = time.Millisecond

	awkward = "a \"quoted\"\\name\nwith \xff"
)

// export returns a new scheduler, and a handler that serves its metrics.
func export(t *testing.T, graphs ...string) (*irs.Scheduler, http.Handler) {
	s, err := irs.New(irs.Config{
		Overhead: 10 * time.Microsecond, Monitor: irs.Monitor{Policy: irs.Report}, Links: map[string]float64{awkward: 1e6},
	})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	registry := prometheus.NewPedanticRegistry()
	require.NoError(t, registry.Register(NewCollector(s, graphs...)))
	return s, promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

func scrapeText(t *testing.T, h http.Handler) string {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	require.Equal(t, http.StatusOK, w.Code, w.Body)
	return w.Body.String()
}

// scrape returns the value of each series.
func scrape(t *testing.T, h http.Handler) map[string]float64 {
	series := map[string]float64{}
	for line := range strings.Lines(scrapeText(t, h)) {
		if cut := strings.LastIndexByte(line, ' '); line[0] != '#' {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[cut:]), 64)
			require.NoError(t, err)
			series[line[:cut]] = value
		}
	}
	return series
}

func sumOf(series map[string]float64, prefix string) (sum float64) {
	for name, value := range series {
		if strings.HasPrefix(name, prefix) {
			sum += value
		}
	}
	return sum
}

func sleeper(name string, cost, sleep time.Duration) *irs.Graph {
	g := irs.NewGraph(name, 100*ms)
	g.Compute("work", cost, func(*irs.Job) error { time.Sleep(sleep); return nil })
	return g
}

// runOnce admits a graph and runs one period.
func runOnce(t *testing.T, s *irs.Scheduler, g *irs.Graph) *irs.App {
	app, err := s.Admit(g)
	require.NoError(t, err)
	require.NoError(t, app.Exec(t.Context()))
	return app
}

func TestMetricsTellWhatHappened(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, h := export(t, "late")
		runOnce(t, s, sleeper("punctual", 10*ms, 3*ms))
		runOnce(t, s, sleeper("late", ms, 150*ms))
		_, err := s.Admit(sleeper("too large", 99*ms, 0))
		require.ErrorIs(t, err, irs.ErrRejected)

		got := scrape(t, h)
		for series, want := range map[string]float64{
			`irs_admissions_total`:                         2,
			`irs_refusals_total`:                           1,
			`irs_graphs{state="reserved"}`:                 2,
			`irs_periods_total`:                            2,
			`irs_graph_periods_total{graph="late"}`:        1,
			`irs_graph_missed_periods_total{graph="late"}`: 1,
			`irs_response_seconds_count`:                   2,
		} {
			assert.Equal(t, want, got[series], series)
		}
		assert.Equal(t, 1.0, sumOf(got, "irs_missed_periods_total"))
		assert.InDelta(t, 0.153, got["irs_response_seconds_sum"], 0.001)
		assert.Greater(t, sumOf(got, "irs_resource_reserved_ratio"), 0.1)
		assert.Greater(t, sumOf(got, "irs_resource_capacity_ratio"), sumOf(got, "irs_resource_reserved_ratio"))
	})
}

func TestAgeLagAndCausesOfSkips(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, h := export(t, "consumer")
		queue := irs.NewQueue[int](2)
		g := irs.NewGraph("consumer", 100*ms, irs.Triggered(queue))
		g.Compute("take", ms, func(*irs.Job) error { queue.Take(); return nil })
		queue.Put(1)
		queue.Put(2)
		time.Sleep(time.Second)
		require.NoError(t, runOnce(t, s, g).Exec(t.Context()))
		idle := runOnce(t, s, sleeper("idle", ms, 0))
		time.Sleep(350 * ms)
		require.NoError(t, idle.Exec(t.Context()))

		got := scrape(t, h)
		assert.InDelta(t, 2.1, got["irs_age_seconds_sum"]-got["irs_response_seconds_sum"], 0.001)
		assert.InDelta(t, 1.1, got[`irs_graph_age_p99_seconds{graph="consumer"}`], 0.1)
		assert.Equal(t, 0.1, got[`irs_graph_lag_seconds{graph="consumer"}`])
		assert.Equal(t, 3.0, got[`irs_skipped_periods_by_cause_total{cause="not running"}`])
	})
}

func TestQueueDropsAndOptionalFailures(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, h := export(t)
		queue := irs.NewQueue[int](1)
		g := irs.NewGraph("consumer", 100*ms, irs.Triggered(queue))
		g.Compute("take", ms, func(*irs.Job) error { queue.Take(); return assert.AnError }, irs.Optional())
		app, err := s.Admit(g)
		require.NoError(t, err)
		for i := range 4 {
			queue.Put(i)
		}
		require.NoError(t, app.Exec(t.Context()))
		require.NoError(t, app.Close())
		got := scrape(t, h)
		assert.Equal(t, 3.0, got["irs_queue_drops_total"])
		assert.Equal(t, 1.0, got["irs_optional_failures_total"])
	})
}

func TestThousandsOfGraphsAddNoSeriesAndLowerNoCounter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const rounds, perRound = 40, 50
		s, h := export(t, "viewer 0")
		last := scrape(t, h)
		compare := func() {
			now := scrape(t, h)
			require.Equal(t, slices.Sorted(maps.Keys(last)), slices.Sorted(maps.Keys(now)))
			for series, value := range now {
				if strings.Contains(series, "_total") || strings.HasPrefix(series, "irs_response_seconds") {
					require.GreaterOrEqual(t, value, last[series], series)
				}
			}
			last = now
		}
		for round := range rounds {
			var apps []*irs.App
			for i := range perRound {
				apps = append(apps, runOnce(t, s, sleeper(fmt.Sprint("viewer ", round*i), ms/10, 0)))
			}
			compare()
			var closing sync.WaitGroup
			for _, app := range apps {
				closing.Go(func() { assert.NoError(t, app.Close()) })
			}
			compare()
			closing.Wait()
		}
		require.NoError(t, s.Close())
		compare()
		assert.EqualValues(t, rounds*perRound, last["irs_periods_total"])
		assert.EqualValues(t, perRound+rounds-1, last[`irs_graph_periods_total{graph="viewer 0"}`])
	})
}

func TestResourcesOfOneNameAreAddedUp(t *testing.T) {
	out := make(chan prometheus.Metric, 100)
	output(out).resources([]irs.ResourceStats{{Name: "gpu\xfe"}, {Name: "gpu\xff"}})
	assert.Len(t, out, 5)
}

func TestNilSchedulerIsRefusedAtRegistration(t *testing.T) {
	assert.ErrorContains(t, prometheus.NewRegistry().Register(NewCollector(nil)), "the scheduler is nil")
}
