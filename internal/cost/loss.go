package cost

import (
	"math"
	"time"
)

const (
	// Stall is how late a real-time thread has to wake for the time to count as lost.
	Stall = time.Millisecond

	// longStall is as much of a stall as counts. No headroom would make up for a longer one, such
	// as a stop by SIGSTOP or a debugger.
	longStall = 20 * time.Millisecond

	lossMemory = 10 * time.Second

	// Time is lost in bursts, and the periods behind each burst are late until the core has caught
	// up. So a core keeps back several times what it loses, but never more than half.
	headroom, maxWithheld = 4, 0.5
)

// A Loss follows the share of a core's time that the machine takes away: what a hypervisor
// reports as stolen, or what the core's threads see as stalls, whichever is more.
type Loss struct {
	share         float64
	stolen, total time.Duration // at the last reading
	stalled       time.Duration // since then
}

// Late records how late a real-time thread woke.
func (l *Loss) Late(d time.Duration) {
	if d >= Stall {
		l.stalled += min(d, longStall)
	}
}

// Read takes the kernel's counts since boot. The first reading stands for the recent past.
func (l *Loss) Read(stolen, total time.Duration) {
	elapsed := total - l.total
	if elapsed <= 0 {
		return
	}
	share := min(1, float64(max(stolen-l.stolen, l.stalled))/float64(elapsed))
	l.share += (share - l.share) * (1 - math.Exp(-float64(elapsed)/float64(lossMemory)))
	l.stolen, l.total, l.stalled = stolen, total, 0
}

// Withheld is the share of the core that new reservations should leave free.
func (l *Loss) Withheld() float64 { return min(headroom*l.share, maxWithheld) }
