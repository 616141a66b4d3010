package monitor

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/stats"
)

const (
	ms     = time.Millisecond
	period = 100 * ms
)

// A world drives a monitor in virtual time. Each graph is one task on one resource, whose
// capacity is in time per period.
type world struct {
	*Monitor[*app]
	now       time.Time
	resources []*resource
	log       []string
}

type app struct {
	Graph[*app]
	name     string
	on       *resource
	cost     time.Duration
	holds    bool
	rise     time.Duration // in its overhead, which Recharge adds to its cost
	progress Progress
	period   stats.Period
}

type resource struct {
	name               string
	capacity, reserved time.Duration
}

func (r *resource) Name() string       { return r.name }
func (r *resource) Serves(a *app) bool { return a.on == r }
func (r *resource) Load() (reserved, capacity float64) {
	return r.reserved.Seconds(), r.capacity.Seconds()
}

func newWorld(cfg Config) (w *world, cpu, disk *resource) {
	cfg.Periods, cfg.Quantile, cfg.Margin, cfg.Strikes = 5, 0.8, 0.25, 3
	cpu, disk = &resource{name: "cpu", capacity: period}, &resource{name: "disk", capacity: period}
	return &world{Monitor: New[*app](cfg), now: time.Unix(1, 0), resources: []*resource{cpu, disk}}, cpu, disk
}

func (w *world) admit(name string, on *resource, cost time.Duration) *app {
	a := &app{name: name, on: on, period: stats.Period{Runs: make([]stats.Run, 1)}}
	a.Owner = a
	if err := a.reserve(cost); err != nil {
		panic(err)
	}
	w.Add(&a.Graph, []time.Duration{cost}, 0)
	return a
}

func (w *world) close(a *app) {
	a.release()
	w.Remove(&a.Graph)
}

func (a *app) reserve(cost time.Duration) error {
	others := a.on.reserved
	if a.holds {
		others -= max(0, a.cost)
	}
	if others+max(0, cost) > a.on.capacity {
		return errors.New("no room")
	}
	a.on.reserved, a.cost, a.holds = others+max(0, cost), cost, true
	return nil
}

func (a *app) release() {
	if a.holds {
		a.on.reserved, a.holds = a.on.reserved-max(0, a.cost), false
	}
}

func (w *world) do(action Action[*app]) {
	a, name := action.Graph.Owner, [...]string{"promote", "resize", "refit", "recharge", "report", "demote", "reject", "evict"}[action.Kind]
	if action.Kind > Recharge {
		if w.log = append(w.log, fmt.Sprintf("%s %s: %v", name, a.name, action.Why)); action.Kind != Report {
			a.release()
		}
		return
	}
	cost := action.Costs[0]
	if action.Kind == Recharge {
		cost, a.rise = cost+a.rise, 0
	}
	if err := a.reserve(cost); err != nil {
		w.doAll(w.Refused(action, err))
		return
	}
	w.log = append(w.log, fmt.Sprintf("%s %s at %v", name, a.name, a.cost))
	w.Reserved(action.Graph, action.Costs, 0)
}

func (w *world) doAll(actions []Action[*app]) {
	for _, action := range actions {
		w.do(action)
	}
}

// run ends n periods of a, in each of which its task takes used.
func (w *world) run(a *app, n int, used time.Duration) {
	for range n {
		a.period.Reserved = a.holds && a.cost != Unknown
		a.period.Runs[0] = stats.Run{Ran: true, Cost: max(0, a.cost), Used: used, Overran: a.cost > 0 && used > a.cost}
		if a.Record(&a.period, true) {
			w.doAll(w.Review(&a.Graph, func() time.Duration { return a.rise }))
		}
	}
}

func (w *world) round() {
	w.now = w.now.Add(250 * ms)
	graphs := w.Graphs(nil)
	for _, g := range graphs {
		w.doAll(w.Check(g, w.now, g.Owner.progress))
	}
	w.Readmit(graphs, w.do)
	for _, r := range w.resources {
		w.Reclaim(graphs, r, w.do)
	}
	w.Promote(graphs, w.do)
}

// expect checks the actions since it was last called, each by its beginning.
func (w *world) expect(t *testing.T, want ...string) {
	t.Helper()
	require.Len(t, w.log, len(want), "%q", w.log)
	for i, line := range w.log {
		assert.Equal(t, want[i], line[:min(len(line), len(want[i]))], line)
	}
	w.log = nil
}

func TestProbation(t *testing.T) {
	w, cpu, _ := newWorld(Config{})
	a := w.admit("a", cpu, Unknown)
	w.run(a, 1, 90*ms) // above the quantile
	w.run(a, 2, 8*ms)
	w.Reserved(&a.Graph, a.Costs(), 0) // a change does not prolong it
	w.run(a, 1, 8*ms)
	w.expect(t)
	w.run(a, 1, 8*ms)
	w.expect(t, "promote a at 10ms")
	w.run(a, 1000, ms)
	w.expect(t)

	w.run(w.admit("large", cpu, Unknown), 5, 80*ms)
	w.expect(t, "reject large: at the costs measured in probation: no room")
	w.admit("endless", cpu, Unknown).progress = Progress{Serial: 1, Period: period, Busiest: "work", Used: 4 * period}
	w.round()
	w.round()
	w.expect(t, `reject endless: not admitted: task "work" has used 400ms`)
}

func TestPolicies(t *testing.T) {
	const report = "report a: it missed or overran in 3 of its last 64 periods"
	for policy, want := range map[Policy][]string{
		Remeasure: {report, "resize a at 25ms"}, AlwaysDemote: {report, "demote a"}, AlwaysEvict: {report, "evict a"}, OnlyReport: {report},
	} {
		w, cpu, _ := newWorld(Config{Policy: policy})
		a := w.admit("a", cpu, 10*ms)
		for range 3 { // too far apart to add up
			w.run(a, 1, 20*ms)
			w.run(a, 40, ms)
		}
		w.run(a, Window, ms)
		w.expect(t)
		w.run(a, 60, 20*ms)
		w.Freed()
		w.round()
		w.expect(t, want...)
	}
}

func TestARaisedCostComesDown(t *testing.T) {
	w, cpu, _ := newWorld(Config{})
	a := w.admit("a", cpu, 10*ms)
	w.run(a, 3+5+100, 40*ms)
	w.expect(t, "report a", "resize a at 50ms")
	assert.Zero(t, testing.AllocsPerRun(10, func() { w.run(a, 5, 36*ms) }))
	w.run(a, 9, 16*ms)
	w.expect(t)
	w.run(a, 1, 16*ms)
	w.expect(t, "resize a at 20ms")
	w.run(a, 1000, ms)
	w.expect(t, "resize a at 10ms")

	w.run(a, 3+5, 40*ms)
	w.run(a, 19, ms)
	w.expect(t, "report a", "resize a at 50ms")
	w.run(a, 1, ms)
	w.expect(t, "resize a at 10ms") // after twice as long

	w.run(a, 3+5, 40*ms)
	a.Declare(a.Costs(), []int{0})
	w.Reserved(&a.Graph, a.Costs(), 0)
	w.run(a, 1000, ms)
	w.expect(t, "report a", "resize a at 50ms")
}

func TestARaisedCostCanBeRaisedAgain(t *testing.T) {
	w, cpu, _ := newWorld(Config{})
	a := w.admit("a", cpu, 10*ms)
	w.run(a, 20, 20*ms)
	w.run(a, 20, 40*ms)
	w.expect(t, "report a", "resize a at 25ms", "report a", "resize a at 50ms")
}

func TestAGraphThatStrikesOutPaysARisenOverhead(t *testing.T) {
	w, cpu, _ := newWorld(Config{Policy: AlwaysEvict})
	punctual, a, b, liar := w.admit("punctual", cpu, 40*ms), w.admit("a", cpu, 20*ms), w.admit("b", cpu, 20*ms), w.admit("liar", cpu, 10*ms)
	punctual.rise, a.rise, b.rise, liar.rise = 6*ms, 6*ms, 6*ms, ms/10
	a.period.Late, b.period.Late = ms, ms
	for _, each := range []*app{punctual, a, b} {
		w.run(each, 3, ms)
	}
	w.run(liar, 3, 20*ms)
	w.expect(t, "recharge a at 26ms", "demote b: it keeps missing, and the library now costs it more", "report liar", "evict liar")
	w.close(liar)
	w.round()
	w.expect(t, "promote b")
}

func TestASpikeDemotesOnlyWhileItLasts(t *testing.T) {
	w, cpu, _ := newWorld(Config{})
	a, other := w.admit("a", cpu, 10*ms), w.admit("other", cpu, 70*ms)
	w.run(a, 3+5+5, 40*ms)
	w.round()
	w.expect(t, "report a", "demote a: at the costs that it was measured to have: no room")
	w.run(a, 5, ms)
	w.expect(t, "promote a at 10ms")

	w.run(a, 3+5, 40*ms)
	w.close(other)
	w.round()
	w.expect(t, "report a", "demote a", "promote a at 50ms")
}

func TestAnEndlessLoopIsDemotedUntilItReturns(t *testing.T) {
	w, cpu, _ := newWorld(Config{})
	a := w.admit("a", cpu, 10*ms)
	a.progress = Progress{Serial: 1, Period: period, Busiest: "work", Used: 3 * period}
	w.round()
	w.expect(t)
	a.progress.Used += ms
	w.round()
	w.Freed()
	w.round()
	w.expect(t, "report a", `demote a: task "work" has used 301ms`)
	a.progress = Progress{}
	w.round()
	w.expect(t, "promote a at 10ms")
}

func TestBlockedGraphsPayWhenThreadsRunOut(t *testing.T) {
	w, cpu, _ := newWorld(Config{})
	late, slow, brief := w.admit("late", cpu, ms), w.admit("slow", cpu, ms), w.admit("brief", cpu, ms)
	blocked := Progress{Serial: 7, Period: period, Blocked: "work", Starved: errors.New("no threads")}
	late.progress, slow.progress, brief.progress = blocked, blocked, blocked
	late.progress.Overdue = true
	w.round()
	w.expect(t, "report late", `demote late: task "work" is blocked: no threads`)
	brief.progress.Serial++
	w.round()
	w.expect(t, "report slow", "demote slow")

	late.progress, slow.progress, brief.progress = Progress{Serial: 7, Period: period}, Progress{}, Progress{}
	w.round()
	w.expect(t, "promote slow")
	late.progress = Progress{}
	w.round()
	w.expect(t, "promote late")
}

func TestFallingCapacityIsReclaimedInOrder(t *testing.T) {
	w, cpu, disk := newWorld(Config{Policy: OnlyReport})
	w.admit("old", disk, 20*ms)
	worst, bad := w.admit("worst", disk, 20*ms), w.admit("bad", disk, 20*ms)
	w.admit("new", disk, 20*ms)
	w.run(w.admit("elsewhere", cpu, ms), 9, 30*ms)
	w.run(worst, 5, 30*ms)
	w.run(bad, 4, 30*ms)
	w.round()
	w.expect(t, "report", "report", "report")

	disk.capacity = 70 * ms
	w.round()
	w.expect(t, "demote worst: it misbehaves, and disk is short of capacity")
	disk.capacity = 30 * ms
	w.round()
	w.expect(t, "demote bad", "demote new: the capacity of disk fell: no room")
	disk.capacity = period
	w.Freed()
	w.round()
	w.expect(t, "promote worst", "promote bad", "promote new")
}

func TestRoomOnOneResourceIsOfferedWhileAnotherIsReclaimed(t *testing.T) {
	w, cpu, disk := newWorld(Config{})
	hog := w.admit("hog", cpu, 50*ms)
	w.admit("a", cpu, 50*ms)
	w.admit("b", disk, 50*ms)
	cpu.capacity = 60 * ms
	w.round()
	w.expect(t, "demote a")
	w.close(hog)
	disk.capacity = 10 * ms
	w.round()
	w.expect(t, "demote b", "promote a")
}

func TestWhatTheThresholdReclaimsIsNotGivenStraightBack(t *testing.T) {
	w, cpu, _ := newWorld(Config{Policy: OnlyReport, ReclaimBelow: 0.9})
	w.admit("honest", cpu, 20*ms)
	w.run(w.admit("a", cpu, ms), 3, 2*ms)
	w.run(w.admit("b", cpu, ms), 3, 2*ms)
	w.round()
	w.round()
	w.expect(t, "report a", "report b", "demote b", "demote a")
}

func TestEveryWaitingGraphGetsItsTurnUnderChurn(t *testing.T) {
	w, cpu, disk := newWorld(Config{})
	disk.capacity = time.Hour
	for range 2*maxRefusals + 1 {
		w.admit("hopeless", disk, ms)
	}
	w.admit("last", cpu, ms)
	cpu.capacity, disk.capacity = 0, 0
	w.round()
	w.log, cpu.capacity = nil, period
	for range 3 {
		w.expect(t)
		w.Freed()
		w.round()
	}
	w.expect(t, "promote last")
}

func TestOutdatedReservationsAreMadeAnew(t *testing.T) {
	w, cpu, _ := newWorld(Config{})
	w.admit("old", cpu, 50*ms)
	w.admit("new", cpu, 50*ms)
	cpu.capacity = 60 * ms
	w.Outdate(errors.New("new rules"))
	w.round()
	w.round()
	w.expect(t, "demote new: new rules: no room", "refit old")
}

func TestGraphsKeepTheirOrder(t *testing.T) {
	w, cpu, _ := newWorld(Config{})
	var open []*Graph[*app]
	for i := range 200 {
		if open = append(open, &w.admit("a", cpu, 1).Graph); i%4 > 0 {
			k := i * 7 % len(open)
			w.close(open[k].Owner)
			open = slices.Delete(open, k, k+1)
		}
		require.True(t, slices.Equal(open, w.Graphs(nil)))
		require.LessOrEqual(t, len(w.graphs), 2*len(open)+1)
	}
}
