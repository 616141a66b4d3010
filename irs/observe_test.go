package irs_test

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

// oversleeping returns a graph whose middle task sleeps through two of its periods.
func oversleeping(name string) *irs.Graph {
	g := irs.NewGraph(name, 100*ms)
	sleeper := g.Compute("sleeper", ms, func(*irs.Job) error { time.Sleep(250 * ms); return nil })
	g.Depend(sleeper, g.Compute("before", ms, nothing))
	g.Depend(g.Compute("after", ms, nothing), sleeper)
	return g
}

func TestMissNamesTheTaskAndSplitsItsTime(t *testing.T) {
	var log bytes.Buffer
	cfg := irs.Config{Logger: slog.New(slog.NewTextHandler(&log, nil))}
	next := listen(t, &cfg)
	s := open(t, cfg)
	app := admit(t, s, oversleeping("g"))
	execN(t, app, 2)

	miss, stats := next(irs.EventMissed), app.Stats()
	assert.Equal(t, "sleeper", miss.Task)
	assert.Equal(t, stats.Tasks[0].Resource, miss.Resource)
	assert.GreaterOrEqual(t, miss.Late, 150*ms)
	assert.GreaterOrEqual(t, miss.Waited+miss.Ran, 250*ms)
	assert.Equal(t, next(irs.EventMissed), stats.LastMiss)
	assert.EqualValues(t, 2, stats.Periods)
	assert.EqualValues(t, 2, stats.Missed)
	assert.GreaterOrEqual(t, stats.Skipped, int64(2))
	assert.Equal(t, stats.Response.Max-100*ms, stats.Lateness.Max)
	assert.EqualValues(t, 2, stats.Tasks[0].Missed)

	runs := int64(0)
	for _, r := range s.Snapshot().Resources {
		runs += r.Runs
	}
	assert.EqualValues(t, 6, runs)
	require.NoError(t, s.Close())
	assert.Contains(t, log.String(), `level=WARN msg="irs: missed" graph=g task=sleeper`)
}

func TestCatchingUpBlamesTheTaskThatFellBehind(t *testing.T) {
	g, stalled := irs.NewGraph("g", 400*ms, irs.CatchUp(5)), false
	g.Depend(g.Compute("stalls once", ms, func(*irs.Job) error {
		if !stalled {
			stalled = true
			time.Sleep(900 * ms)
		}
		return nil
	}), g.Compute("root", ms, nothing))
	app := admit(t, open(t, irs.Config{}), g)
	execN(t, app, 2)
	assert.EqualValues(t, 2, app.Stats().Missed)
	assert.Equal(t, "stalls once", app.Stats().LastMiss.Task)
}

func TestBrokenHandlerHarmsNothing(t *testing.T) {
	seen := make(chan string, 8)
	s := open(t, irs.Config{OnEvent: func(e irs.Event) {
		switch {
		case e.Kind != irs.EventAdmitted:
		case e.Graph == "panic":
			panic("handler")
		case e.Graph == "exit":
			runtime.Goexit()
		default:
			seen <- e.Graph
		}
	}})
	for _, name := range []string{"panic", "exit", "fine"} {
		admit(t, s, single(name, time.Second, ms, nothing))
	}
	assert.Equal(t, "fine", await(t, seen))
	assert.EqualValues(t, 1, s.Snapshot().DroppedEvents)
}

func TestTraceIsBoundedAndHasATrackPerResource(t *testing.T) {
	s := open(t, irs.Config{TraceSpans: 7})
	require.NoError(t, admit(t, s, pipeline(fileWith(t, randomBytes(50)), io.Discard, 10)).Run(t.Context()))
	spans := s.Spans(100)
	require.Len(t, spans, 7)
	assert.Equal(t, spans[5:], s.Spans(2))
	for _, sp := range spans {
		assert.True(t, sp.Release <= sp.Ready && sp.Ready <= sp.Began && sp.Began <= sp.Ended, "%+v", sp)
	}

	const hostile = "</script>\"\n\\"
	execN(t, admit(t, s, oversleeping(hostile)), 1)
	var out bytes.Buffer
	require.NoError(t, s.WriteTrace(&out))
	var trace struct {
		TraceEvents []struct {
			Name, Ph string
			Args     struct{ Name string }
		}
	}
	require.NoError(t, json.Unmarshal(out.Bytes(), &trace))
	byPhase := map[string][]string{}
	for _, e := range trace.TraceEvents {
		byPhase[e.Ph] = append(byPhase[e.Ph], e.Name+" "+e.Args.Name)
	}
	assert.Len(t, byPhase["X"], 7)
	assert.Contains(t, byPhase["i"], "missed: "+hostile+" ")
	assert.Regexp(t, "thread_name cpu", strings.Join(byPhase["M"], "\n"))
	assert.Regexp(t, "thread_name disk", strings.Join(byPhase["M"], "\n"))

	assert.Empty(t, open(t, irs.Config{TraceSpans: -1}).Spans(100))
}

// medianAllocs returns how often the process allocates during a typical call of fn. A total
// would count the monitor's rounds and new threads, of which a slower machine has more.
func medianAllocs(fn func()) uint64 {
	var counts [101]uint64
	var before, after runtime.MemStats
	for i := range counts {
		runtime.ReadMemStats(&before)
		fn()
		runtime.ReadMemStats(&after)
		counts[i] = after.Mallocs - before.Mallocs
	}
	slices.Sort(counts[:])
	return counts[len(counts)/2]
}

func TestPeriodAllocatesNothing(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		// A disk that others keep busy loses capacity, and admitting the graph again allocates.
		if inMemory, err := os.MkdirTemp("/dev/shm", "irs"); err == nil {
			t.Cleanup(func() { _ = os.RemoveAll(inMemory) })
			t.Setenv("TMPDIR", inMemory)
		}
		in, out := irs.NewBuffer(9375), irs.NewBuffer(9375)
		g := irs.NewGraph("g", 4*ms)
		filter := g.Compute("filter", 100*us, func(j *irs.Job) error {
			_, err := out.Write(in.Bytes())
			j.Yield()
			return errors.Join(err, j.Context().Err())
		})
		g.Depend(filter, g.Read("load", fileWith(t, randomBytes(100_000)), in, irs.Loop()))
		g.Depend(g.Write("send", io.Discard, out), filter)
		app := admit(t, open(t, irs.Config{OnEvent: func(irs.Event) {}}), g)
		execN(t, app, 10)
		assert.Zero(t, medianAllocs(func() { execN(t, app, 2) }))
	})
}

func TestTriggersQueuesAndPacketsAllocateNothing(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		q, socket := irs.NewQueue[int](2), listenUDP(t, nil)
		in, out := irs.NewBuffer(100), irs.NewBuffer(100)
		g := irs.NewGraph("g", 2*ms, irs.Triggered(q))
		var app *irs.App
		receive := g.Read("receive", socket, in, irs.Poll(), irs.Packets(4), irs.Optional())
		work := g.Compute("work", 100*us, func(j *irs.Job) error {
			q.Take()
			app.TriggerAt(j.Release().Add(ms))
			for p := range in.Packets() {
				_, _ = out.Write(p[1:])
			}
			_, _ = out.Write(append(out.AvailableBuffer(), 1, 2))
			return cmp.Or(j.Err(receive), io.ErrNoProgress)
		}, irs.Optional())
		g.Depend(work, receive)
		g.Depend(g.Write("send", dialUDP(t, socket), out, irs.Packets(5), irs.Average(50), irs.Timeout(200*us), irs.Optional()), work)
		app = admit(t, open(t, irs.Config{}), g)
		run := func(periods int) {
			for range periods {
				q.Put(0)
				app.Trigger()
				require.NoError(t, app.Exec(t.Context()))
			}
		}
		run(10)
		assert.Zero(t, medianAllocs(func() { run(2) }))
		assert.Positive(t, app.Stats().Tasks[2].Busy)
	})
}
