//go:build linux && !irs_portable

package platform

import (
	"runtime"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Native says that threads are pinned and timed by the kernel.
const Native = true

// linux is the platform whose threads are the kernel's.
type linux struct{}

var native Platform = linux{}

func (linux) CPUClocks() bool { return true }

func (linux) Spawn(t *Thread, cfg Config, fn, exited func()) {
	os, ready := &osThread{thread: t}, make(chan struct{})
	t.Control = os
	procs.retain(cfg)
	goLocked(maxPassedOver, func() {
		os.setUp(cfg)
		unregister := os.register()
		defer func() { // also runs after runtime.Goexit
			os.tearDown()
			unregister()
			lingers := hasChildren()
			go func() { // the runtime's default GOMAXPROCS counts the CPUs of the thread that asks
				procs.release(cfg)
				if !lingers {
					os.awaitExit()
				}
				exited()
			}()
			for lingers && hasChildren() {
				time.Sleep(time.Second)
			}
		}()
		close(ready)
		fn()
	})
	<-ready
}

// maxPassedOver bounds the search for a thread that may end.
const maxPassedOver = 16

// goLocked runs fn on a goroutine that is locked for good to a thread, which ends with it. It passes
// over the main thread, which the runtime cannot end, and over so many that have children.
func goLocked(passOver int, fn func()) {
	locked := make(chan struct{})
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() == unix.Getpid() || passOver > 0 && hasChildren() {
			goLocked(passOver-1, fn) // lands elsewhere, since this goroutine holds the thread
			runtime.UnlockOSThread()
			close(locked)
			return
		}
		close(locked)
		fn()
	}()
	<-locked
}

// hasChildren reports whether the calling thread has started a process that has not been waited
// for. Such a thread must not end: the kernel would send that process its Pdeathsig.
func hasChildren() bool {
	var info unix.Siginfo
	_, _, errno := syscall.RawSyscall6(unix.SYS_WAITID, unix.P_ALL, 0, uintptr(unsafe.Pointer(&info)),
		unix.WEXITED|unix.WNOHANG|unix.WNOWAIT|unix.WNOTHREAD|unix.WALL, 0, 0)
	return errno == 0
}
