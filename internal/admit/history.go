package admit

import (
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/stats"
)

// Window is how many of a graph's latest periods its strikes are counted in.
const Window = 64

// A history is what has been seen of a graph's recent periods. Real-time threads write it.
type history struct {
	mu       platform.Mutex
	meters   []meter       // by task
	overhead time.Duration // per function
	deadline time.Time     // of the last period that drew on a reservation
	strikes  uint64        // a bit per recent period that missed or overran
	left     int32         // periods until the measurement is complete

	limit     uint8 // of strikes
	holdOff   uint8 // periods until strikes are reported again
	struck    bool  // there is such a report to make
	measuring bool
	suspect   bool // all its functions are measured, since it struck out; under the controller's lock
}

// A meter collects one task's CPU times.
type meter struct {
	function, elastic, on bool

	runs  int32
	sum   time.Duration
	times []time.Duration // unless it is elastic
}

// Record takes a period that has ended, and reports whether [Controller.Review] has work to do.
// It does not allocate, and may be called from any thread.
func (g *Graph) Record(r *exec.Record) (review bool) {
	h := &g.history
	h.mu.Lock()
	defer h.mu.Unlock()
	if r.Plan.State == exec.Reserved || r.Plan.State == exec.Probation {
		h.deadline = r.Release.Add(r.Plan.Deadline)
	}
	if r.Reserved && r.Plan == g.Exec.Plan() {
		h.judgeLocked(&r.Period)
	}
	if h.measuring && h.left > 0 {
		h.left--
		for i := range h.meters {
			h.meters[i].add(&r.Runs[i])
		}
	}
	return h.struck || h.measuring && h.left == 0
}

// judgeLocked counts a strike for a period that overran, or that missed although no elastic
// function went beyond its cost and it was not behind from its start.
func (h *history) judgeLocked(p *stats.Period) {
	var used, cost time.Duration
	overran, stretched := false, false
	for i := range p.Runs {
		switch run, m := &p.Runs[i], &h.meters[i]; {
		case !run.Ran || !m.function:
		case m.elastic:
			stretched = stretched || run.Used > run.Cost
		default:
			used, cost, overran = used+run.Used, cost+run.Cost+h.overhead, overran || run.Overran
		}
	}
	overran = overran || used > platform.Tolerated(cost) // many small tasks get no more leeway than one
	h.strikes <<= 1
	h.holdOff = max(1, h.holdOff) - 1
	if !overran && (stretched || !p.Missed() || p.CatchingUp) {
		return
	}
	h.strikes |= 1
	if h.holdOff == 0 && bits.OnesCount64(h.strikes) >= int(h.limit) {
		h.struck, h.holdOff = true, Window
	}
}

func (m *meter) add(run *stats.Run) {
	if !m.on || !run.Ran {
		return
	}
	m.runs, m.sum = m.runs+1, m.sum+run.Used
	if !m.elastic {
		m.times = append(m.times, run.Used)
	}
}

func (m *meter) mean() time.Duration { return m.sum / time.Duration(max(1, m.runs)) }

// quantile returns the least of the times that the share q of them do not exceed.
func (m *meter) quantile(q float64) time.Duration {
	if len(m.times) == 0 {
		return 0
	}
	slices.Sort(m.times)
	return m.times[max(0, int(math.Ceil(q*float64(len(m.times))))-1)]
}

// badness is the number of strikes of a graph that misbehaves, and 0 for the rest.
func (h *history) badness() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	if strikes := bits.OnesCount64(h.strikes); strikes >= int(h.limit) {
		return strikes
	}
	return 0
}

// strikeOut counts every recent period as a strike.
func (h *history) strikeOut() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.strikes, h.holdOff = math.MaxUint64, Window
}

func (h *history) lastDeadline() time.Time {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.deadline
}

// take returns what is due for review. The meters stand still while a measurement is complete.
func (h *history) take() (struck, complete bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	struck, h.struck = h.struck, false
	return struck, h.measuring && h.left == 0
}

// watch clears the strikes for a new demand. A measurement that is under way goes on.
func (h *history) watch(d *Demand, periods int) {
	h.mu.Lock()
	h.overhead, h.strikes, h.holdOff, h.struck, h.suspect = d.overhead.task, 0, 0, false, false
	h.mu.Unlock()
	h.measure(d, periods, false)
}

// measure turns on the meters of the functions whose costs may change: those that were not
// declared, those that were raised, and all of a suspect's. It begins a measurement if again is
// true or a meter was off.
func (h *history) measure(d *Demand, periods int, again bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.meters == nil {
		h.meters = make([]meter, len(d.Tasks))
	}
	h.measuring = false
	for i := range d.Tasks {
		t, m := &d.Tasks[i], &h.meters[i]
		on := t.Func != nil && (t.Cost == 0 || !t.Elastic && (h.suspect || t.cost > t.Cost))
		again, h.measuring = again || on && !m.on, h.measuring || on
		m.function, m.elastic, m.on = t.Func != nil, t.Elastic, on
		if !on || t.Elastic {
			m.times = nil
		} else if m.times == nil {
			m.times = make([]time.Duration, 0, periods)
		}
	}
	if again {
		h.left = int32(periods) //nolint:gosec // the configuration limits it
		for i := range h.meters {
			m := &h.meters[i]
			m.runs, m.sum, m.times = 0, 0, m.times[:0]
		}
	}
}
