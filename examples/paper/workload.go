package main

import (
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/tpg"
)

const (
	period  = 50 * time.Millisecond
	offered = 25 // applications in each of the paper's workloads
)

// The resources.
const (
	disk = iota
	cpu
)

// An application is a chain, given by its work per period on each resource.
type application []float64

// mpeg returns a row of Table 2.
func mpeg(megabits, computeMillis float64) application {
	return application{disk: megabits * 1e6 / 8 * period.Seconds(), cpu: computeMillis / 1000}
}

var (
	fc1, fc2, fc3 = mpeg(1.5, 0.5), mpeg(1.0, 0.5), mpeg(0.5, 0.5)
	smt, lop, mon = mpeg(1.5, 5.0), mpeg(1.5, 7.0), mpeg(1.5, 8.5)
)

// A workload draws the applications that arrive, in order.
type workload func(*rand.Rand) []application

// listed is row 1 of Table 3, in the order in which the paper lists it.
func listed(*rand.Rand) []application {
	return slices.Concat(copies(fc1, 8), copies(fc2, 7), copies(fc3, 7), []application{smt, lop, mon})
}

// mix is the same in random order.
func mix(rng *rand.Rand) []application {
	apps := listed(rng)
	rng.Shuffle(len(apps), func(i, j int) { apps[i], apps[j] = apps[j], apps[i] })
	return apps
}

// deviating is the paper's FC1-X%.
func deviating(percent float64) workload { return between(0, percent) }

// between changes each demand of FC1 by a percentage from low to high.
func between(low, high float64) workload {
	return func(rng *rand.Rand) []application {
		apps := make([]application, offered)
		for i := range apps {
			for _, work := range fc1 {
				apps[i] = append(apps[i], work*(1+(low+rng.Float64()*(high-low))/100))
			}
		}
		return apps
	}
}

func copies(app application, n int) []application { return slices.Repeat([]application{app}, n) }

// The policies compared, as indexes of policies.
const (
	esa = iota
	loadBased
	phased
)

var policies = [...]struct {
	name   string
	policy lsa.Policy
	color  string
}{
	esa:       {"ESA", lsa.EqualSlack, orange},
	loadBased: {"LSA", lsa.LoadBased, blue},
	phased:    {"Phased", lsa.Phased, green},
}

// offer offers the applications one after another. After each admission it
// notes the percentage of every resource that is free.
func offer(policy lsa.Policy, capacity []float64, apps []application) (free [][]float64, err error) {
	a, err := lsa.New(lsa.Config{Capacity: capacity, Policy: policy})
	if err != nil {
		return nil, err
	}
	for _, app := range apps {
		var g tpg.Graph
		for resource, work := range app {
			if id := g.Add(tpg.Task{Resource: resource, Work: work}); id > 0 {
				if err := g.Depend(id, id-1); err != nil {
					return nil, err
				}
			}
		}
		if _, err := a.Admit(&g, period); errors.Is(err, lsa.ErrRejected) {
			continue
		} else if err != nil {
			return nil, err
		}
		var now []float64
		for resource, c := range capacity {
			now = append(now, 100*a.Free(resource)/c)
		}
		free = append(free, now)
	}
	return free, nil
}

// draw returns a trial's applications. Every policy is offered the same ones.
func (e *experiment) draw(w workload, trial int) []application {
	return w(rand.New(rand.NewPCG(e.seed, uint64(trial))))
}

// counts are how many applications one policy admitted, trial by trial.
type counts []int

func (e *experiment) count(w workload) (admitted [len(policies)]counts, err error) {
	for trial := range e.trials {
		apps := e.draw(w, trial)
		for i, p := range policies {
			free, err := offer(p.policy, []float64{e.disk, 1}, apps)
			if err != nil {
				return admitted, err
			}
			admitted[i] = append(admitted[i], len(free))
		}
	}
	return admitted, nil
}

// countPerfect counts for a policy that wastes nothing: it admits each
// application whose work, added to that of those before, fits in the period.
func (e *experiment) countPerfect(w workload) counts {
	admitted := make(counts, e.trials)
	for trial := range admitted {
		bytes, seconds := e.disk*period.Seconds(), period.Seconds()
		for _, app := range e.draw(w, trial) {
			if app[disk] <= bytes && app[cpu] <= seconds {
				bytes, seconds = bytes-app[disk], seconds-app[cpu]
				admitted[trial]++
			}
		}
	}
	return admitted
}

func (c counts) median() int { return slices.Sorted(slices.Values(c))[len(c)/2] }

func (c counts) mean() float64 {
	sum := 0
	for _, n := range c {
		sum += n
	}
	return float64(sum) / float64(len(c))
}

// below returns in how many trials c is less than d.
func (c counts) below(d counts) (trials int) {
	for i := range c {
		if c[i] < d[i] {
			trials++
		}
	}
	return trials
}
