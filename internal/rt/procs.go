package rt

import (
	"runtime"
	"sync"
)

// procsStep is how many Ps are added at once. Each change stops the world, so
// they are made seldom.
const procsStep = 8

// procs keeps GOMAXPROCS raised by at least one for each thread. Priority does
// not buy a P: a real-time thread that wakes and finds none waits its turn
// among the goroutines.
var procs procsLoan

type procsLoan struct {
	mu      sync.Mutex
	threads int
	added   int
	set     int // the value last set here
}

func (p *procsLoan) retain() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.threads++; p.threads > p.added {
		now := runtime.GOMAXPROCS(0)
		if now != p.set {
			p.added = 0 // the program has chosen a value of its own since
		}
		for p.set = now; p.added < p.threads; p.added += procsStep {
			p.set += procsStep
		}
		runtime.GOMAXPROCS(p.set)
	}
}

func (p *procsLoan) release() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.threads--; p.threads > 0 {
		return
	}
	if runtime.GOMAXPROCS(0) == p.set {
		// Setting a value turned off the runtime's tracking of the CPU limit.
		// If the original was the default, this turns it on again.
		runtime.SetDefaultGOMAXPROCS()
		if original := p.set - p.added; runtime.GOMAXPROCS(0) != original {
			runtime.GOMAXPROCS(original)
		}
	}
	p.added, p.set = 0, 0
}
