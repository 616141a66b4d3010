package platform

import (
	"maps"
	"runtime"
	"sync"
	"sync/atomic"
)

// procs keeps GOMAXPROCS raised while the library has threads. A thread needs one of the runtime's
// Ps to run Go code, whatever its priority, and should find one idle when it wakes.
//
// Every P costs something: the collector puts a worker on each that is idle, and the runtime may
// start a thread for that. So threads share them. And none is added while the process has
// [NoIdleP], when the program's goroutines would take those too.
var procs = procsLoan{cores: map[string]*workers{}}

// procsPerCore serve a function that runs, one that it has preempted, and the worker that looks
// for the next release. A core that comes to have more workers gets one for each.
const procsPerCore = 3

// procsForBursts is enough behind a gate. Three times as many did no better.
const procsForBursts = 8

type procsLoan struct {
	mu      sync.Mutex
	threads int                 // all of the library's
	takers  int                 // those that want a P
	cores   map[string]*workers // by name
	first   int                 // GOMAXPROCS at the first taker; a later value may be one that the program will take back
	room    int                 // how many Ps the limit on threads allows

	// The collector's workers on extra Ps would get the process throttled under a CPU quota, and
	// keep the runtime from limiting the collector at GOMEMLIMIT. So Ps are then rationed: only as
	// many are added as have been found wanting while it was not at work.
	underQuota bool
	rationed   atomic.Bool
	needed     atomic.Int32

	gated, bursts atomic.Bool // see ExpectBusy

	added      int
	wasDefault bool          // GOMAXPROCS, before any was added
	set        atomic.Int32  // the value last set here, while any is added
	quit       chan struct{} // ends watchCrowding
	ended      chan struct{}
}

// workers counts those of one core.
type workers struct {
	now, most int
	modest    bool // they have deadlines, but no priority
}

// BaseProcs is GOMAXPROCS without the Ps that the library has added.
func BaseProcs() int {
	procs.mu.Lock()
	defer procs.mu.Unlock()
	return procs.baseLocked()
}

// ExpectBusy adds Ps, for as long as the library has threads, for goroutines whose number is bounded
// but which take every core, and with bursts at times outnumber them. It never blocks.
func ExpectBusy(bursts bool) {
	if !procs.gated.Load() || bursts && !procs.bursts.Load() {
		procs.gated.Store(true)
		procs.bursts.CompareAndSwap(false, bursts)
		suspect()
	}
}

func (p *procsLoan) baseLocked() int {
	now := runtime.GOMAXPROCS(0)
	if now != int(p.set.Load()) {
		return now
	}
	return now - p.added
}

// raised reports whether GOMAXPROCS includes Ps that were added here.
func (p *procsLoan) raised() bool {
	set := int(p.set.Load())
	return set > 0 && set == runtime.GOMAXPROCS(0)
}

// hasSpare reports whether the process has a P that neither the program nor a core needs.
func (p *procsLoan) hasSpare() bool { return p.raised() && !p.rationed.Load() }

// need notes that n more Ps than the program's own have been wanted at once. It never blocks.
func (p *procsLoan) need(n int) {
	if int32(n) > p.needed.Load() {
		p.needed.Store(int32(n))
	}
}

// owedLocked is how many Ps to add, unless the process has [NoIdleP].
func (p *procsLoan) owedLocked() int {
	if p.takers == 0 {
		return 0
	}
	owed := 1 // for all other threads, which are mostly asleep
	modest := len(p.cores) > 0 && !p.gated.Load()
	for _, w := range p.cores {
		owed += max(w.most, procsPerCore)
		modest = modest && w.modest
	}
	if modest {
		// While a P is idle, each packet that a function sends and each goroutine that it readies wakes
		// a thread. Without priority, those spend the share of the CPUs that the functions need. So
		// there are only as many Ps as let one worker look for releases while each core computes.
		owed = len(p.cores) + 1 - p.first
	}
	if p.bursts.Load() {
		owed += procsForBursts
	}
	if p.rationed.Load() {
		owed = min(owed, int(p.needed.Load()))
	}
	return max(0, min(owed, p.room))
}

func (p *procsLoan) retain(cfg Config) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.threads++
	if p.threads == 1 {
		p.quit, p.ended = make(chan struct{}), make(chan struct{})
		go p.watchCrowding(p.quit, p.ended)
	}
	if !cfg.wantsP() {
		return
	}
	p.takers++
	if p.takers == 1 {
		p.limitLocked(native.ReadLimits())
	}
	if cfg.Pooled {
		w := p.cores[cfg.Name]
		if w == nil {
			w = &workers{modest: cfg.Class == Ordinary && !cfg.Patient}
			p.cores[cfg.Name] = w
		}
		w.now++
		w.most = max(w.most, w.now)
		if w.now > 1 {
			suspect() // A change waits for the GC to finish, and the core cannot.
			return
		}
	}
	p.applyLocked()
}

func (p *procsLoan) limitLocked(l Limits) {
	p.room = native.ThreadRoom(&l) / 4 // each may come to have a thread, and the cores need theirs
	p.underQuota = l.Quota > 0 && l.Quota < float64(len(l.CPUs))
	p.rationed.Store(p.underQuota)
	p.needed.Store(0)
	p.first = p.baseLocked()
	p.gated.Store(false)
	p.bursts.Store(false)
}

func (p *procsLoan) release(cfg Config) {
	p.mu.Lock()
	if cfg.wantsP() {
		p.takers--
		if cfg.Pooled {
			p.cores[cfg.Name].now--
			maps.DeleteFunc(p.cores, func(_ string, w *workers) bool { return w.now == 0 })
		}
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
	now, add := runtime.GOMAXPROCS(0), p.owedLocked()
	if crowded.Load() {
		add = 0
	}
	if p.added > 0 && now != int(p.set.Load()) {
		// The program has chosen a value of its own. That stands, but it may yet put back the one
		// that it found, as testing.AllocsPerRun does.
		if p.takers == 0 {
			p.added = 0
			p.set.Store(0)
		}
		return
	}
	if add == p.added {
		return
	}
	base := now - p.added
	if p.added == 0 { // there is no other way to ask
		runtime.SetDefaultGOMAXPROCS()
		p.wasDefault = runtime.GOMAXPROCS(0) == base
	}
	p.added = add
	p.set.Store(0)
	switch {
	case add > 0:
		runtime.GOMAXPROCS(base + add)
		p.set.Store(int32(base + add))
	case p.wasDefault:
		runtime.SetDefaultGOMAXPROCS() // so that it follows the CPU limit again
	default:
		runtime.GOMAXPROCS(base)
	}
}
