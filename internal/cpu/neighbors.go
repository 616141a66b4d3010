package cpu

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/goirs/go-irs/internal/platform"
)

// The kernel does not say whose work a CPU does, or at what priority. It does say how long each
// thread has waited for one. So a core whose threads wait longer than usual sends out a scout: a
// thread at the lowest level of a job, which naps and wakes. Normal threads never keep it waiting.

const (
	// lookFor is how long a look at the core's own CPU takes. One at another takes up to twice that.
	lookFor     = 100 * time.Millisecond
	lastStretch = lookFor / 8
	nap         = 500 * time.Microsecond

	// A core that found no free CPU waits for a quarter of the time that it has searched, up to this.
	maxPause = 2 * time.Second
)

// Taken is the share of the core that other real-time work was seen to take, while the core has no
// free CPU to move to. It is zero otherwise, and never blocks.
func (c *Core) Taken() float64 { return math.Float64frombits(c.taken.Load()) }

// Contended returns an error while a core is [Core.Taken].
func (p *Pool) Contended() error {
	for _, c := range p.Cores() {
		if c.Taken() == 0 {
			continue
		}
		remedy := "and no other CPU is free: give the process more CPUs, or run less real-time work"
		if len(p.cfg.CPUs) > 0 {
			remedy = "which Config.CPUs names: choose another, or leave Config.CPUs empty to have one found"
		}
		return fmt.Errorf("other real-time work, such as another process's, shares CPU %d, %s", c.CPU(), remedy)
	}
	return nil
}

// watchNeighbors starts a search if the core's threads have waited longer than usual in the time
// that has elapsed. They also wait for each other, so that is no more than a suspicion. The caller
// holds spawning.
func (c *Core) watchNeighbors(elapsed time.Duration) {
	const rise, memory = 0.02, 0.98
	waiting := c.waited(elapsed).Seconds() / elapsed.Seconds()
	usual := c.usualWaiting
	c.usualWaiting = max(waiting, usual*memory)
	switch p := c.pool; {
	case c.searching.Load():
		c.usualWaiting = waiting
	case waiting > usual+rise && p.platform.ThreadRoom(p.limits.Load()) > 0:
		quit := make(chan struct{})
		c.searching.Store(true)
		c.quit, c.searcher = quit, platform.Go(func(*platform.Thread) {
			c.search(quit)
			c.taken.Store(0)
			c.searching.Store(false)
		})
	}
}

// waited is how long the core's threads have waited for its CPU since the last call.
func (c *Core) waited(elapsed time.Duration) (sum time.Duration) {
	for _, t := range c.attached() {
		ran, waited := t.CPUTime(), t.Waited()
		sum += max(0, waited-t.waited)
		if ran == t.ran && !t.Asleep() {
			sum += elapsed // the kernel counts a wait only when it ends
		}
		t.ran, t.waited = ran, waited
	}
	return sum
}

// search carries out a [search], until the core has its CPU to itself or quit is closed.
func (c *Core) search(quit <-chan struct{}) {
	random := rand.New(rand.NewPCG(c.pool.seed.Add(1), 0))
	s, began := search{untried: c.pool.vacancies(random)}, time.Now()
	for next := lookHome; next != finish && !isClosed(quit); {
		switch next {
		case lookHome:
			share, _ := c.look(quit, c.CPU(), lookFor)
			next = s.sawHome(share)
		case lookAway:
			cpu := s.untried[0]
			share, atEnd := c.look(quit, cpu, lookFor+time.Duration(random.Int64N(int64(lookFor))))
			free := s.sawAway(max(share, atEnd), c.CPU()) // a rival may only just have arrived
			if free && !isClosed(quit) {
				c.pool.move(c, cpu)
			}
			next = lookHome
		case pause:
			select {
			case <-time.After(min(time.Since(began)/4, maxPause)):
			case <-quit:
			}
			s.untried, next = c.pool.vacancies(random), lookHome
		}
		c.taken.Store(math.Float64bits(s.taken))
	}
}

// look returns the share of a CPU that real-time threads other than the core's own take, which errs
// low, and the share that they took at the end.
func (c *Core) look(quit <-chan struct{}, cpu int, length time.Duration) (share, atEnd float64) {
	var taken, lately, elapsed time.Duration
	stolen, allowed := c.pool.stolenFrom(cpu), c.pool.limits.Load().CPUs
	back := make(chan struct{})
	scout := platform.Start(platform.Config{Name: "irs-scout", Class: platform.Worker, KeepProcs: true, Options: platform.Options{KeepPriorities: true, KeepTimeSlices: true}}, func(t *platform.Thread) {
		defer close(back)
		start := time.Now()
		taken, lately = c.scout(quit, t, cpu, start.Add(length))
		elapsed = max(length, time.Since(start))
		t.Pin(allowed)
	})
	defer scout.Wait()
	for overdue := time.After(length + lookFor/10); ; {
		select {
		case <-back:
			return max(0, taken-(c.pool.stolenFrom(cpu)-stolen)).Seconds() / elapsed.Seconds(), lately.Seconds() / lastStretch.Seconds()
		case <-overdue: // it may never get that CPU
			scout.Pin(without(allowed, cpu))
			overdue = time.After(lookFor / 10)
		}
	}
}

// scout takes t to a CPU, and adds up how long it waits there beyond what the core's own threads explain.
func (c *Core) scout(quit <-chan struct{}, t *platform.Thread, cpu int, end time.Time) (taken, lately time.Duration) {
	const switching = 50 * time.Microsecond // any thread may wait this long
	waited, own := t.Waited(), c.usedOn(cpu)
	arrived := t.Pin([]int{cpu})
	t.SetLevel(1) // only here, or it might wait on the CPU that it came from
	if !arrived || t.Levels() == 0 {
		return 0, 0
	}
	var timer platform.Event
	for {
		t.Renew()
		lastWaited, lastOwn := waited, own
		waited, own = t.Waited(), c.usedOn(cpu)
		if unexplained := waited - lastWaited - max(0, own-lastOwn); unexplained > switching {
			taken += unexplained
			if time.Until(end) < lastStretch {
				lately += unexplained
			}
		}
		if isClosed(quit) || !time.Now().Before(end) {
			return taken, lately
		}
		timer.WaitUntil(time.Now().Add(nap))
	}
}

// usedOn is the CPU time of the core's threads, if they are on the given CPU.
func (c *Core) usedOn(cpu int) (sum time.Duration) {
	if cpu == c.CPU() {
		for _, t := range c.attached() {
			sum += t.CPUTime()
		}
	}
	return sum
}

// stolenFrom is how long a hypervisor has kept a CPU from this machine.
func (p *Pool) stolenFrom(cpu int) (sum time.Duration) {
	p.platform.Stolen(new(platform.StealMeter), func(other int, stolen, _ time.Duration) {
		if other == cpu {
			sum = stolen
		}
	})
	return sum
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
