//go:build linux && !irs_portable

package platform

import "runtime"

// Native says that threads are pinned and timed by the kernel.
const Native = true

// linux is the platform whose threads are the kernel's.
type linux struct{}

var native Platform = linux{}

func (linux) NewParker() Parker { return newParking() }
func (linux) CPUClocks() bool   { return true }

func (linux) Spawn(t *Thread, cfg Config, fn, exited func()) {
	os, ready := &osThread{thread: t}, make(chan struct{})
	t.Control = os
	procs.retain(cfg.KeepProcs)
	goLocked(func() {
		unregister := os.register()
		defer func() { // also runs after runtime.Goexit
			os.tearDown()
			unregister()
			go func() { // the runtime's default GOMAXPROCS counts the CPUs of the thread that asks
				procs.release(cfg.KeepProcs)
				os.awaitExit()
				exited()
			}()
		}()
		os.setUp(cfg)
		close(ready)
		fn()
	})
	<-ready
}

// goLocked runs fn on a goroutine that is locked for good to a thread other
// than the main one, which the runtime cannot end.
func goLocked(fn func()) {
	locked := make(chan struct{})
	go func() {
		runtime.LockOSThread()
		if onMainThread() {
			goLocked(fn) // lands elsewhere, since this goroutine holds the main thread
			runtime.UnlockOSThread()
			close(locked)
			return
		}
		close(locked)
		fn()
	}()
	<-locked
}

// AddProc spares threads that start later from stopping the world for a P. Undo is for a thread
// that is not pinned.
func (linux) AddProc() (undo func()) {
	procs.retain(false)
	return func() { procs.release(false) }
}
