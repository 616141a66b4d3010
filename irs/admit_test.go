package irs_test

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/irs"
	"github.com/goirs/go-irs/lsa"
)

func reserved(s *irs.Scheduler) (sum float64) {
	for _, r := range s.Snapshot().Resources {
		sum += r.Reserved
	}
	return sum
}

func TestMistakesAreInvalidAndNamed(t *testing.T) {
	s := open(t, irs.Config{})
	file, closed, buf := fileWith(t, []byte("data")), fileWith(t, nil), func() *irs.Buffer { return irs.NewBuffer(8) }
	require.NoError(t, closed.Close())
	reopen := func(name string, flag int) *os.File {
		f, err := os.OpenFile(name, flag, 0)
		require.NoError(t, err)
		t.Cleanup(func() { _ = f.Close() })
		return f
	}
	other := irs.NewGraph("other", time.Second).Compute("stranger", ms, nothing)

	for want, build := range map[string]func(g *irs.Graph){
		`no tasks`:                       func(*irs.Graph) {},
		`"t".*function is nil`:           func(g *irs.Graph) { g.Compute("t", ms, nil) },
		`"t".*cost is -1ms`:              func(g *irs.Graph) { g.Compute("t", -ms, nothing) },
		`"t".*buffer is nil`:             func(g *irs.Graph) { g.Read("t", file, nil) },
		`"t".*size is 0`:                 func(g *irs.Graph) { g.Read("t", file, irs.NewBuffer(0)) },
		`"t".*size is -1`:                func(g *irs.Graph) { g.Write("t", file, irs.NewBuffer(-1)) },
		`"t".*size is 2147483647`:        func(g *irs.Graph) { g.Write("t", file, irs.NewBuffer(math.MaxInt32)) },
		`"t".*reader is nil`:             func(g *irs.Graph) { g.Read("t", (*os.File)(nil), buf()) },
		`"t".*writer is nil`:             func(g *irs.Graph) { g.Write("t", (*net.TCPConn)(nil), buf()) },
		`"t".*sched.Task is nil`:         func(g *irs.Graph) { g.Use("t", nil) },
		`"t".*closed`:                    func(g *irs.Graph) { g.Read("t", closed, buf()) },
		`"t".*directory`:                 func(g *irs.Graph) { g.Read("t", reopen(t.TempDir(), os.O_RDONLY), buf()) },
		`"t".*reading`:                   func(g *irs.Graph) { g.Read("t", reopen(file.Name(), os.O_WRONLY), buf()) },
		`"t".*writing`:                   func(g *irs.Graph) { g.Write("t", reopen(file.Name(), os.O_RDONLY), buf()) },
		`"t".*Sync does not apply`:       func(g *irs.Graph) { g.Read("t", file, buf(), irs.Sync()) },
		`"t".*regular \*os.File`:         func(g *irs.Graph) { g.Read("t", strings.NewReader(""), buf(), irs.Loop()) },
		`"t".*remove OnLink`:             func(g *irs.Graph) { g.Read("t", file, buf(), irs.OnLink("default")) },
		`"t".*"wan"`:                     func(g *irs.Graph) { g.Write("t", io.Discard, buf(), irs.OnLink("wan")) },
		`"t".*leaves no time`:            func(g *irs.Graph) { g.Compute("t", ms, nothing, irs.Jitter(us)) },
		`"t".*jitter is 0s`:              func(g *irs.Graph) { g.Compute("t", ms, nothing, irs.Jitter(0)) },
		`"t".*nothing would end the run`: func(g *irs.Graph) { g.Read("t", file, buf(), irs.Drain()) },
		`"t".*"stranger".*another graph`: func(g *irs.Graph) { g.Depend(g.Compute("t", ms, nothing), other) },
		`zero Task`:                      func(g *irs.Graph) { g.Depend(irs.Task{}, g.Compute("t", ms, nothing)) },
		`"r" and "w" share a buffer`: func(g *irs.Graph) {
			b := buf()
			g.Read("r", file, b)
			g.Write("w", io.Discard, b)
		},
		`cycle.*"[abc]".*"[abc]".*"[abc]"`: func(g *irs.Graph) {
			a, b, c := g.Compute("a", ms, nothing), g.Compute("b", ms, nothing), g.Compute("c", ms, nothing)
			g.Depend(b, a)
			g.Depend(c, b)
			g.Depend(a, c)
		},
	} {
		g := irs.NewGraph("g", time.Second)
		build(g)
		_, err := s.Admit(g)
		if assert.ErrorIs(t, err, irs.ErrInvalid, want) {
			assert.Regexp(t, `graph "g".*`+want, err.Error())
		}
	}
	for want, g := range map[string]*irs.Graph{
		"nil":           nil,
		"period is 0s":  single("g", 0, ms, nothing),
		"period is -1s": single("g", -time.Second, ms, nothing),
		"deadline":      single("g", ms, us, nothing, irs.Deadline(time.Second)),
		"CatchUp":       single("g", ms, us, nothing, irs.CatchUp(-1)),
	} {
		_, err := s.Admit(g)
		assert.ErrorIs(t, err, irs.ErrInvalid, want)
		assert.ErrorContains(t, err, want)
	}
	assert.Zero(t, reserved(s))
}

func TestBadConfigIsInvalid(t *testing.T) {
	cpu := oneCore(t).CPUs[0]
	for want, cfg := range map[string]irs.Config{
		"CPU -1":             {CPUs: []int{-1}},
		"CPU 100000":         {CPUs: []int{100000}},
		"twice":              {CPUs: []int{cpu, cpu}},
		"overhead":           {Overhead: -1},
		"wan":                {Links: map[string]float64{"wan": math.NaN()}},
		"Probation.Quantile": {Probation: irs.Probation{Quantile: math.NaN()}},
		"Monitor.Strikes":    {Monitor: irs.Monitor{Strikes: 65}},
		"TraceSpans":         {TraceSpans: 1 << 30},
	} {
		_, err := irs.New(cfg)
		assert.ErrorIs(t, err, irs.ErrInvalid, want)
		assert.ErrorContains(t, err, want)
	}
}

func TestRejectionSaysWhatIsShortAndChangesNothing(t *testing.T) {
	cfg := oneCore(t)
	cfg.Overhead = 10 * us // or some of the core is withheld for what the machine has stolen
	s := open(t, cfg)
	capacity := s.Snapshot().Resources[0].Capacity
	most := time.Duration(0.6 * capacity * float64(time.Second))
	first := admit(t, s, single("first", time.Second, most, nothing))
	before := reserved(s)

	second := single("second", time.Second, most, nothing)
	_, err := s.Admit(second)
	require.ErrorIs(t, err, irs.ErrRejected)
	require.NotErrorIs(t, err, irs.ErrInvalid)
	var short *lsa.RejectedError
	require.ErrorAs(t, err, &short)
	assert.Equal(t, s.Snapshot().Resources[0].Name, short.Name)
	assert.InDelta(t, 0.4*capacity, short.Free, 0.01)
	assert.Greater(t, short.Asked, short.Free)
	assert.Equal(t, before, reserved(s))

	require.NoError(t, first.Close())
	assert.Zero(t, reserved(s))
	admit(t, s, second)
}

func TestMostOfACoreCanBeReserved(t *testing.T) {
	cfg := preemptive(t)
	cfg.Overhead = 10 * us // or some of the core is withheld for what the machine has stolen
	s := open(t, cfg)
	if limits := platform.ReadLimits(); limits.RealTimeShare < 0.95 || limits.Quota > 0 && limits.Quota < 1 {
		t.Skipf("the process is limited to less than a core: %+v", limits)
	}
	admit(t, s, single("g", 100*ms, 85*ms, nothing))
}

func TestCooperativeAdmissionCountsBlocking(t *testing.T) {
	cfg := oneCore(t)
	cfg.Threads.Ordinary = true
	s := open(t, cfg)
	assert.False(t, s.Guarantee().Preemptive)
	assert.Contains(t, s.Guarantee().String(), "Threads.Ordinary")

	admit(t, s, single("fast", 5*ms, 200*us, nothing))
	require.ErrorIs(t, s.Fits(single("holds the core", 100*ms, 10*ms, nothing)), irs.ErrRejected)
	g := irs.NewGraph("yields", 100*ms)
	g.Compute("work", 10*ms, nothing, irs.YieldsEvery(200*us))
	assert.NoError(t, s.Fits(g))

	cfg.RequirePreemption = true
	_, err := irs.New(cfg)
	assert.ErrorContains(t, err, "preemption is required")
}

func TestAskingReservesNothing(t *testing.T) {
	s := open(t, oneCore(t))
	graph := func(period time.Duration) *irs.Graph { return single("g", period, 10*ms, nothing) }
	shortest, err := s.ShortestPeriod(graph(0))
	require.NoError(t, err)
	assert.NoError(t, s.Fits(graph(shortest)))
	assert.ErrorIs(t, s.Fits(graph(shortest*99/100)), irs.ErrRejected)
	assert.Zero(t, reserved(s))
	admit(t, s, graph(shortest))
}

func TestChangeIsAtomic(t *testing.T) {
	s := open(t, oneCore(t))
	g := irs.NewGraph("g", time.Hour)
	work, send := g.Compute("work", ms, nothing), g.Write("send", io.Discard, irs.NewBuffer(1))
	app := admit(t, s, g)
	require.NoError(t, app.Exec(t.Context()), "the first period of a lone graph is not an hour away")

	second := make(chan error, 1)
	go func() { second <- app.Exec(t.Context()) }()
	require.NoError(t, app.Change(irs.Change{Period: 20 * ms, Costs: map[irs.Task]time.Duration{work: 2 * ms}}))
	require.NoError(t, await(t, second))

	before := reserved(s)
	require.ErrorIs(t, app.Change(irs.Change{Period: ms}), irs.ErrRejected)
	require.ErrorIs(t, app.Change(irs.Change{Period: -ms}), irs.ErrInvalid)
	require.ErrorIs(t, app.Change(irs.Change{Costs: map[irs.Task]time.Duration{send: ms}}), irs.ErrInvalid)
	require.ErrorIs(t, app.Change(irs.Change{Costs: map[irs.Task]time.Duration{work: 0}}), irs.ErrInvalid)
	assert.Equal(t, before, reserved(s))
	assert.Equal(t, 20*ms, app.Stats().Period)
	assert.Equal(t, 2*ms, app.Stats().Tasks[0].Cost)

	require.NoError(t, app.Close())
	assert.Zero(t, reserved(s))
	assert.ErrorIs(t, app.Change(irs.Change{}), irs.ErrClosed)
}

func TestWindowsLieWithinAShortDeadline(t *testing.T) {
	g := irs.NewGraph("g", 100*ms, irs.Deadline(20*ms))
	g.Depend(g.Compute("b", ms, nothing), g.Compute("a", ms, nothing))
	stats := admit(t, open(t, irs.Config{}), g).Stats()
	assert.Equal(t, 20*ms, stats.Deadline)
	assert.LessOrEqual(t, stats.Tasks[1].End, stats.Tasks[0].Start)
	assert.LessOrEqual(t, stats.Tasks[0].End, 20*ms)
}

func TestBufferBelongsToOneOpenApp(t *testing.T) {
	s := open(t, irs.Config{})
	g := pipeline(strings.NewReader("abc"), io.Discard, 8)
	app := admit(t, s, g)
	_, err := s.Admit(g)
	require.ErrorIs(t, err, irs.ErrInvalid)
	require.NoError(t, app.Run(t.Context()), "the refusal left the first app whole")
	require.NoError(t, app.Close())
	admit(t, s, g)
}

func TestGraphsOfOnePeriodAreReleasedAtTheirPhases(t *testing.T) {
	const period = 20 * ms
	s := open(t, irs.Config{Links: map[string]float64{"slow": 1e6}})
	var epochs []time.Time
	phases := map[time.Duration]bool{}
	for range 4 {
		var release time.Time
		g := irs.NewGraph("g", period)
		g.Depend(g.Write("send", io.Discard, irs.NewBuffer(500), irs.OnLink("slow")),
			g.Compute("work", 500*us, func(j *irs.Job) error { release = j.Release(); return nil }))
		app := admit(t, s, g)
		require.NoError(t, app.Exec(t.Context()))
		epochs, phases[app.Stats().Phase] = append(epochs, release.Add(-app.Stats().Phase)), true
	}
	assert.Greater(t, len(phases), 1)
	for _, epoch := range epochs {
		assert.Zero(t, epoch.Sub(epochs[0])%period)
	}
}

func TestTenThousandTasks(t *testing.T) {
	const tasks = 10_000
	g, ran := irs.NewGraph("long", time.Minute), 0
	var last irs.Task
	for i := range tasks {
		task := g.Compute(fmt.Sprint(i), 10*us, func(*irs.Job) error {
			if ran++; ran != i+1 {
				return fmt.Errorf("ran in place %d", ran)
			}
			return nil
		})
		if i > 0 {
			g.Depend(task, last)
		}
		last = task
	}
	require.NoError(t, admit(t, open(t, irs.Config{}), g).Exec(t.Context()))
	assert.Equal(t, tasks, ran)
}

func TestDOTShowsBudgets(t *testing.T) {
	var dot bytes.Buffer
	g := irs.NewGraph(`a "graph"`, 10*ms)
	g.Compute(`x"]; evil [`, ms, nothing)
	require.NoError(t, admit(t, open(t, irs.Config{}), g).WriteDOT(&dot))
	assert.Contains(t, dot.String(), "1ms on cpu")
	assert.Contains(t, dot.String(), "budget 10ms")
	assert.Contains(t, dot.String(), `x\"]; evil [`)
}
