// Package admit decides which graphs have reservations, where, and at what costs.
//
// It puts each graph to package lsa with the library's own costs added, and turns the answer
// into a plan for the graph's executor. From then on it is the usage monitor of section 3.5 of
// Gopalan and Chiueh, "Multi-Resource Allocation and Scheduling for Periodic Soft Real-Time
// Applications": probation, strikes, reclaiming and promotion.
//
// A reservation is a floor. A graph that wants more than it has takes that from idle time, so
// nothing here needs to restrain it. A graph loses what it declared only to a more important
// one, to a fall in capacity, or to a [Policy] that the program chose.
package admit

import (
	"cmp"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/goirs/go-irs/internal/cpu"
	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/stats"
	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/tpg"
)

// Config describes a [Controller]. It has no defaults.
type Config struct {
	Pool    *cpu.Pool
	Process *Process

	Periods  int     // how many periods a measurement takes
	Quantile float64 // which of their times counts
	Margin   float64 // the part that is added to it

	Strikes      int // how many of the last Window periods may go wrong
	Policy       Policy
	ReclaimBelow float64 // the part of a capacity that misbehaving graphs must leave free

	// Resized is told of each change in a resource's capacity, with the controller locked.
	Resized func(resource string, capacity float64)
}

// A Process joins controllers that may use the same cores, so that together they promise no
// more than a core has. The zero value is ready.
type Process struct {
	mu          sync.Mutex // guards the controllers and their graphs
	controllers []*Controller
}

// A Controller keeps one scheduler's reservations. It is safe for concurrent use.
type Controller struct {
	cfg   Config
	mu    *sync.Mutex // the process's
	alloc *lsa.Allocator

	resources []*resource // in order of first use
	cores     []*resource
	byLocal   map[sched.Resource]*resource
	byID      map[int]*resource
	idle      *stats.Resource // where unreserved functions are counted

	graphs    []*Graph // in no order
	admitted  int64
	grids     map[time.Duration]*exec.Grid // by period
	lingering map[*Graph]struct{}          // whose period in progress still needs a former reservation

	freed      bool     // there may be room that demoted graphs have not been offered
	offers     []*Graph // the demoted graphs that are yet to be offered it
	preemptive bool     // at the last round
}

// A Graph is what a controller knows of one graph. Its owner sets the exported fields.
type Graph struct {
	Owner Owner
	Exec  *exec.Executor

	history
	demand      Demand
	reservation *lsa.Reservation // nil unless it is reserved
	grid        *exec.Grid       // that it counts on; nil if it is unphased or demoted
	vacant      time.Time        // when the graphs that it displaced are out of the way
	handover    *time.Timer      // brings its plan then

	serial int64 // counts admissions
	stuck  int64 // the last period that was reported while it ran
	slot   int32 // in Controller.graphs
	state  state
}

type state uint8

const (
	absent   state = iota // not yet admitted, or ended
	reserved              // possibly on probation
	waiting               // demoted until there is room
	barred                // demoted until the program asks again
)

// An Owner hears what becomes of its graph. It is called with the controller locked.
type Owner interface {
	Notify(e Event, why error)
}

// An Event is a decision about a graph. After Rejected or Evicted, its owner must end it.
type Event string

// The events, as package irs describes them.
const (
	Admitted   Event = "admitted"
	Promoted   Event = "promoted"
	Misbehaved Event = "misbehaved"
	Demoted    Event = "demoted"
	Rejected   Event = "rejected"
	Evicted    Event = "evicted"
)

// New returns a controller with no graphs.
func New(cfg Config) (*Controller, error) {
	alloc, err := lsa.New(lsa.Config{Policy: lsa.Phased, DemandBound: true})
	if err != nil {
		return nil, err
	}
	c := &Controller{
		cfg: cfg, mu: &cfg.Process.mu, alloc: alloc, idle: &stats.Resource{Name: "cpu, unreserved"},
		byLocal: map[sched.Resource]*resource{}, byID: map[int]*resource{},
		grids: map[time.Duration]*exec.Grid{}, lingering: map[*Graph]struct{}{}, preemptive: cfg.Pool.Fallback() == nil,
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.addCoresLocked(); err != nil {
		return nil, err
	}
	cfg.Process.controllers = append(cfg.Process.controllers, c)
	return c, nil
}

// Close has the other controllers of the process forget this one.
func (c *Controller) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	p := c.cfg.Process
	p.controllers = slices.DeleteFunc(p.controllers, func(other *Controller) bool { return other == c })
}

// Admit gives a new graph's executor a plan for d. On an error nothing has changed.
func (c *Controller) Admit(g *Graph, d Demand) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.refreshLocked()
	g.limit = uint8(c.cfg.Strikes) //nolint:gosec // it is at most Window
	if err := c.grantLocked(g, d); err != nil {
		return err
	}
	c.admitted++
	g.serial, g.slot = c.admitted, int32(len(c.graphs)) //nolint:gosec // memory runs out first
	c.graphs = append(c.graphs, g)
	return nil
}

// Change has edit alter a copy of the graph's demand, and admits the graph anew unless edit
// reports that its reservation will do as it is. On an error nothing has changed.
func (c *Controller) Change(g *Graph, edit func(*Demand) (readmit bool)) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	d := g.demand.clone()
	readmit := edit(&d)
	if !readmit || g.state == absent {
		g.demand = d
		if p := g.Exec.Plan(); p != nil {
			d.place(p.Clock.(*cpu.Core))
		}
		return nil
	}
	c.refreshLocked()
	return c.grantLocked(g, d)
}

// grantLocked answers the program's asking for d.
func (c *Controller) grantLocked(g *Graph, d Demand) error {
	wasDemoted := g.state == waiting || g.state == barred
	err := c.displaceLocked(g, d)
	if err != nil && (!d.toleratesRefusal(err) || d.KeepPhase && g.state == reserved) {
		return err
	}
	g.Owner.Notify(Admitted, nil)
	if err != nil {
		_ = c.priceLocked(&d) // it was refused for its price, so it has one
		c.freed = c.freed || g.reservation != nil
		c.demoteLocked(g, d, waiting)
	}
	if err != nil && !wasDemoted {
		g.Owner.Notify(Demoted, err)
	}
	return nil
}

func (d *Demand) toleratesRefusal(err error) bool {
	return d.BestEffort && errors.Is(err, lsa.ErrRejected)
}

// Remove forgets a graph that has closed, and returns its reservation.
func (c *Controller) Remove(g *Graph) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.freed = c.freed || g.reservation != nil
	c.releaseLocked(g)
	g.state = absent
	last := c.graphs[len(c.graphs)-1]
	c.graphs[g.slot], last.slot = last, g.slot
	c.graphs = slices.Delete(c.graphs, len(c.graphs)-1, len(c.graphs))
}

// Graphs returns the graphs in order of admission.
func (c *Controller) Graphs() []*Graph {
	c.mu.Lock()
	graphs := slices.Clone(c.graphs)
	c.mu.Unlock()
	slices.SortFunc(graphs, func(a, b *Graph) int { return cmp.Compare(a.serial, b.serial) })
	return graphs
}

// Fits returns the error that Admit would, and reserves nothing.
func (c *Controller) Fits(d Demand) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.refreshLocked()
	err := c.fitsLocked(d)
	if d.toleratesRefusal(err) || errors.Is(err, lsa.ErrRejected) && len(c.victimsLocked(new(Graph), d)) > 0 {
		return nil
	}
	return err
}

func (c *Controller) fitsLocked(d Demand) error {
	d = d.clone()
	return c.askLocked(nil, &d, func(shape *tpg.Graph, opts []lsa.Option) error { return c.alloc.Fits(shape, d.Period, opts...) })
}

// ShortestPeriod returns the shortest period at which d would get a reservation.
func (c *Controller) ShortestPeriod(d Demand) (period time.Duration, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.refreshLocked()
	if err := c.priceLocked(&d); err != nil {
		return 0, err
	}
	defer resume(suspend(c.belowLocked(d.Importance)))
	err = c.askOnLocked(c.cores[len(c.cores)-1], false, &d, func(shape *tpg.Graph, opts []lsa.Option) (err error) {
		period, err = c.alloc.ShortestPeriod(shape, opts...)
		return err
	})
	return period, err
}
