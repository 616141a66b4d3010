package platform

import (
	"runtime"
	"sync"
)

// procsStep is how many Ps are added at once. Each change stops the world, so
// they are made seldom.
const procsStep = 8

// procs keeps GOMAXPROCS raised by at least one for each thread. A thread needs one of the
// runtime's Ps to run Go code, whatever its priority, and should find one idle when it wakes.
// While the process has [NoIdleP] the program's goroutines would take those too, so none is added.
var procs procsLoan

type procsLoan struct {
	mu         sync.Mutex
	threads    int // all of the library's
	takers     int // those that want a P
	owed       int // how many Ps to add, unless crowded
	added      int
	wasDefault bool          // GOMAXPROCS, before any was added
	set        int           // the value last set here
	quit       chan struct{} // ends watchCrowding
	ended      chan struct{}
}

// BaseProcs is GOMAXPROCS without the Ps that the library has added.
func BaseProcs() int {
	procs.mu.Lock()
	defer procs.mu.Unlock()
	return procs.baseLocked()
}

func (p *procsLoan) baseLocked() int {
	now := runtime.GOMAXPROCS(0)
	if now != p.set {
		p.added = 0 // the program has chosen a value of its own since
	}
	return now - p.added
}

func (p *procsLoan) retain(keepProcs bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.threads++; p.threads == 1 {
		p.quit, p.ended = make(chan struct{}), make(chan struct{})
		go p.watchCrowding(p.quit, p.ended)
	}
	if keepProcs {
		return
	}
	if p.takers++; p.takers > p.owed {
		p.owed += procsStep
		p.applyLocked()
	}
}

func (p *procsLoan) release(keepProcs bool) {
	p.mu.Lock()
	if !keepProcs {
		p.takers--
	}
	if p.takers == 0 && p.owed > 0 || p.takers <= p.owed-2*procsStep {
		p.owed = (p.takers + procsStep - 1) / procsStep * procsStep
		p.applyLocked()
	}
	p.threads--
	last, ended := p.threads == 0, p.ended
	if last {
		close(p.quit)
		crowded.Store(false)
	}
	p.mu.Unlock()
	if last {
		<-ended
	}
}

// applyLocked brings GOMAXPROCS up to date. The caller's thread must not be pinned.
func (p *procsLoan) applyLocked() {
	base, add := p.baseLocked(), p.owed
	if NoIdleP() {
		add = 0
	}
	if add == p.added {
		return
	}
	if p.added == 0 { // there is no other way to ask
		runtime.SetDefaultGOMAXPROCS()
		p.wasDefault = runtime.GOMAXPROCS(0) == base
	}
	if p.added, p.set = add, base+add; add == 0 && p.wasDefault {
		runtime.SetDefaultGOMAXPROCS() // so that it follows the CPU limit again
	} else {
		runtime.GOMAXPROCS(p.set)
	}
}
