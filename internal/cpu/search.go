package cpu

const (
	// Other real-time work has a CPU if it takes the first share of it. Another CPU is free below
	// the second, or below a quarter of what is taken at home.
	takenFrom, freeBelow = 0.05, 0.03

	// A core leaves its CPU after so many looks have found it taken, since one may have met a stall.
	// After so many in a row have found it free, the search is over.
	takenLooks, freeLooks = 2, 8
)

// A search decides what a core does about other real-time work on its CPU. Processes cannot talk to
// each other, so they behave as stations on one radio channel do: each listens to another CPU for a
// random time, and moves only if that stays silent. Of two that start together, the one that
// listens longer hears the other arrive.
type search struct {
	untried []int // the CPUs that it may move to, the next first

	found  int     // looks at home that have found it taken
	free   int     // those that have not, in a row
	share  float64 // what they found, on average
	barred bool    // a CPU was tried in vain, since home was last free
	moved  bool

	taken float64 // the verdict: the share that the core has to do without
}

// A step is what a search does next.
type step int

const (
	lookHome step = iota
	lookAway      // at untried[0]
	pause         // no CPU is free: wait, and start over with them all
	finish
)

// sawHome takes the share of the core's own CPU that others had.
func (s *search) sawHome(share float64) step {
	if s.found == 0 {
		s.share = share
	}
	s.share += (share - s.share) / 4
	if share < takenFrom {
		s.free, s.barred = s.free+1, false
		if s.free == freeLooks {
			return finish
		}
		return lookHome
	}
	s.found, s.free = s.found+1, 0
	if s.found < takenLooks {
		return lookHome
	}
	if s.barred || s.taken > 0 || len(s.untried) == 0 {
		s.taken = s.share
	}
	if len(s.untried) == 0 {
		return pause
	}
	return lookAway
}

// sawAway takes the share of untried[0] that others had, and reports whether to move there. Either
// way the next look is at home, where a rival may have arrived or left meanwhile.
func (s *search) sawAway(share float64, home int) (move bool) {
	s.untried, s.barred = s.untried[1:], share >= max(freeBelow, s.share/4)
	if s.barred {
		return false
	}
	if !s.moved { // if the rival has made the same move, one of the two can go back at once
		s.untried = append(s.untried, home)
	}
	s.moved, s.taken = true, 0
	return true
}
