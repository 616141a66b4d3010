package main

import (
	"slices"
	"sync"
	"time"

	"github.com/goirs/go-irs/sched"
)

// A gpu is a local scheduler for a device that runs one kernel at a time, to its end.
//
// It is kept simple, with a goroutine and a sync.Mutex. Other processes can delay those,
// so on a busy machine it keeps time less well than the built-in schedulers do.
type gpu struct {
	longest time.Duration // of any kernel
	wake    chan struct{}
	quit    chan struct{}
	served  sync.WaitGroup

	mu      sync.Mutex
	waiting []*kernel
}

func newGPU(longest time.Duration) *gpu {
	g := &gpu{longest: longest, wake: make(chan struct{}, 1), quit: make(chan struct{})}
	g.served.Go(g.serve)
	return g
}

// close follows the closing of every graph that uses the device.
func (g *gpu) close() {
	close(g.quit)
	g.served.Wait()
}

// These three make it a sched.Resource. An urgent kernel may find another running, and
// LeastDelay has admission allow for that.

func (g *gpu) Name() string              { return "gpu" }
func (g *gpu) Capacity() float64         { return 0.9 }
func (g *gpu) LeastDelay() time.Duration { return g.longest }

func (g *gpu) serve() {
	for {
		if k := g.next(); k != nil {
			began := time.Now()
			err := k.run()
			k.complete(sched.Result{Err: err, Began: began, Used: time.Since(began)})
			continue
		}
		select {
		case <-g.wake:
		case <-g.quit:
			return
		}
	}
}

// next takes the reserved kernel of earliest deadline, or failing that any other.
func (g *gpu) next() *kernel {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.waiting) == 0 {
		return nil
	}
	first := slices.MinFunc(g.waiting, func(a, b *kernel) int {
		switch {
		case a.request.Unreserved == b.request.Unreserved:
			return a.request.Deadline.Compare(b.request.Deadline)
		case a.request.Unreserved:
			return 1
		}
		return -1
	})
	g.remove(first)
	return first
}

func (g *gpu) remove(k *kernel) bool {
	n := len(g.waiting)
	g.waiting = slices.DeleteFunc(g.waiting, func(o *kernel) bool { return o == k })
	return len(g.waiting) < n
}

// A kernel is a sched.Task on a gpu.
type kernel struct {
	gpu  *gpu
	cost time.Duration
	run  func() error

	request sched.Request
	result  sched.Result
}

func (k *kernel) Resource() sched.Resource { return k.gpu }
func (k *kernel) Cost() time.Duration      { return k.cost }
func (k *kernel) Finish() sched.Result     { return k.result }

func (k *kernel) Start(r sched.Request) {
	k.gpu.mu.Lock()
	k.request, k.gpu.waiting = r, append(k.gpu.waiting, k)
	k.gpu.mu.Unlock()
	select {
	case k.gpu.wake <- struct{}{}:
	default:
	}
}

func (k *kernel) Cancel() {
	k.gpu.mu.Lock()
	waited := k.gpu.remove(k)
	k.gpu.mu.Unlock()
	if waited {
		k.complete(sched.Result{Err: sched.ErrCanceled})
	}
}

// complete is called with no lock held, because Done may start the next kernel.
func (k *kernel) complete(r sched.Result) {
	k.result = r
	k.request.Done()
}
