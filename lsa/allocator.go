package lsa

import (
	"cmp"
	"math"
	"slices"
)

// A Policy is a way to divide a graph's slack and to count its reservation.
type Policy int

const (
	// LoadBased is the paper's LSA. It divides the slack so as to leave room
	// for the most typical applications, and holds a graph's peak rates for the
	// whole period, so the graph may be released at any time.
	LoadBased Policy = iota

	// EqualSlack is the paper's baseline, ESA. Each task gets the same slack.
	EqualSlack

	// Phased divides the slack by load too, but holds each rate only during its
	// window, and staggers graphs of equal period so that their windows
	// interleave. Each graph must be released at its [Reservation.Phase].
	Phased
)

// Config describes an Allocator. The zero Config has no resources yet.
type Config struct {
	// Capacity is the work per second of resources 0, 1 and so on.
	// [Allocator.Add] adds more.
	Capacity []float64

	Policy Policy

	// Typical is the work per second that future graphs are expected to ask of
	// each resource. Where an entry is missing or 0, it is estimated from the
	// graph being admitted and earlier ones that used the resource.
	Typical []float64

	// History is how many admissions each resource remembers for that
	// estimate, up to 65,536. The default is 64.
	History int

	// MedianWindow is the fraction of the history, around its median, that the
	// estimate averages: 1 gives the mean. The default is 0.25.
	MedianWindow float64

	// DemandBound admits more graphs whose deadline is shorter than their period.
	// Without it, 3 ms of work due within 4 ms holds 75 % of a resource all period
	// long. With it, rates may add up to more than the capacity, as long as the
	// work that can fall due in any interval fits in that interval. That needs
	// resources that serve the earliest deadline first.
	DemandBound bool
}

const (
	defaultHistory      = 64
	maxHistory          = 1 << 16
	defaultMedianWindow = 0.25
)

// An Allocator keeps account of resources and of the graphs admitted to them.
// It and its reservations are not safe for concurrent use.
type Allocator struct {
	policy       Policy
	typical      []float64
	history      int
	medianWindow float64
	demandBound  bool
	resources    []*resource // and groups, by id
}

// New returns an Allocator with nothing reserved, or ErrInvalid.
func New(c Config) (*Allocator, error) {
	if err := c.validate(); err != nil {
		return nil, err
	}
	a := &Allocator{
		policy:       c.Policy,
		typical:      slices.Clone(c.Typical),
		history:      cmp.Or(c.History, defaultHistory),
		medianWindow: cmp.Or(c.MedianWindow, defaultMedianWindow),
		demandBound:  c.DemandBound,
	}
	for _, capacity := range c.Capacity {
		if _, err := a.Add(Resource{Capacity: capacity}); err != nil {
			return nil, err
		}
	}
	return a, nil
}

func (c Config) validate() error {
	switch {
	case c.Policy < LoadBased || c.Policy > Phased:
		return invalid("policy %d is unknown: use LoadBased, EqualSlack or Phased", c.Policy)
	case c.History < 0 || c.History > maxHistory:
		return invalid("History is %d: it must be from 0 to %d", c.History, maxHistory)
	case !isAmount(c.MedianWindow) || c.MedianWindow > 1:
		return invalid("MedianWindow is %v: it must be from 0 to 1", c.MedianWindow)
	}
	for r, capacity := range c.Capacity {
		if capacity == 0 {
			return invalid("Capacity[%d] is 0: it must be positive", r)
		}
	}
	for r, work := range c.Typical {
		if !isAmount(work) {
			return invalid("Typical[%d] is %v: it must be finite and not negative", r, work)
		}
	}
	return nil
}

// isAmount reports whether x is a finite number that is not negative.
func isAmount(x float64) bool { return x >= 0 && x <= math.MaxFloat64 }
