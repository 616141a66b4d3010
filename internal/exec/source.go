package exec

import "time"

// A source says when a graph is released: on a timer, by the wall clock, or on demand.
// Each works on the executor's cadence, which holds the last release.
type source interface {
	// next returns when to look again, or the zero time if no release is in sight, and
	// how many releases have been skipped.
	next(p *Plan, now time.Time) (at time.Time, skipped int64)

	// take is called once the time that next returned has come. It reports whether that
	// is a release. Otherwise next is asked again.
	take(p *Plan, at, now time.Time) bool
}

// periodic releases a graph once every period.
type periodic struct{ cadence *cadence }

func (s periodic) next(p *Plan, now time.Time) (time.Time, int64) {
	release, skipped := s.cadence.next(p, now)
	if skipped > 0 {
		s.cadence.aim(p, release)
	}
	return release, skipped
}

func (periodic) take(*Plan, time.Time, time.Time) bool { return true }

// aligned releases a graph at multiples of its period on the wall clock. Timers run on
// the monotonic clock, so it compares the two at each release, and during a long wait.
//
// A step of the wall clock delays the next release to the new multiple. To advance it
// would draw on the reservation twice in one period, so that is done only for an error
// of up to a sixteenth of the period.
type aligned struct {
	cadence *cadence
	offset  time.Duration
	wall    func(time.Time) int64 // nanoseconds since the Unix epoch

	release     time.Time // the coming one
	releaseWall int64
}

const (
	recheckEvery = time.Second
	maxEarly     = time.Millisecond // by the wall clock
)

func (s *aligned) next(p *Plan, now time.Time) (time.Time, int64) {
	release, skipped := s.cadence.next(p, now)
	wait, wall := release.Sub(now), s.wall(now)
	past := floorMod(time.Duration(wall)+wait-s.offset, p.Period) // the last multiple
	wait -= past
	if past > p.Period/16 || wait < 0 && !release.Before(now) {
		wait += p.Period
	}
	s.release, s.releaseWall = now.Add(wait), wall+int64(wait)
	s.cadence.aim(p, s.release)
	if wait > 2*recheckEvery {
		return now.Add(recheckEvery), skipped
	}
	return s.release, skipped
}

func (s *aligned) take(p *Plan, at, now time.Time) bool {
	if at.Before(s.release) {
		return false
	}
	step := time.Duration(s.wall(now)-s.releaseWall) - now.Sub(at)
	if step < -maxEarly || step > max(maxEarly, p.Period/16) {
		s.cadence.aim(p, at.Add(floorMod(-step, p.Period)))
		return false
	}
	return true
}

func floorMod(d, m time.Duration) time.Duration {
	return (d%m + m) % m
}
