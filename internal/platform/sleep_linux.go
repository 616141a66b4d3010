//go:build linux && !irs_portable

package platform

import (
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// block makes a system call that is expected to sleep, on the caller's own thread, which may be nil.
//
// It gives up its P first. In a plain system call it would keep the P until sysmon took it away,
// after which sysmon polls every 20 µs for a while. That costs more than a short task does.
//
// The stack cannot move before the call returns, so pointers stay good as integers. A thread
// that sleeps in the phase working is one that the watchdog may help.
//
//go:nosplit
//go:norace
//go:noinline
func (t *osThread) block(in phase, trap, a1, a2, a3, a4, a5, a6 uintptr) (uintptr, syscall.Errno) {
	l := &unwatched
	if t != nil {
		l = t.lease
	}
	l.phase = in
	raceDisable()
	entersyscallblock()
	r, _, errno := syscall.RawSyscall6(trap, a1, a2, a3, a4, a5, a6)
	woke, duringGC := nanotime(), marking()
	l.wake()
	exitsyscall()
	raceEnable()
	l.resume()
	t.resumed(woke, duringGC)
	return r, errno
}

// longWait is the least wait for a P that counts.
const longWait = 200 * time.Microsecond

// resumed follows each sleep in the kernel, once the thread has a P again.
func (t *osThread) resumed(woke int64, duringGC bool) {
	if t == nil {
		return
	}
	t.beginTimeSlice()
	if waited := time.Duration(t.sliceBegan - woke); waited > longWait {
		duringGC = duringGC || marking()
		if !duringGC && procs.rationed.Load() {
			procs.need(t.othersHoldingPs())
		}
		noteWaitForP(waited, duringGC)
	}
}

// beginTimeSlice is for a thread that has slept, and so cannot have kept a goroutine from its P.
func (t *osThread) beginTimeSlice() {
	t.sliceBegan = nanotime()
	if t.startsTimeSlices {
		startTimeSlice()
	}
}

// extendTimeSlice lets a thread that has not slept keep its P, if that is one that was added for it.
func (t *osThread) extendTimeSlice() {
	const seldom = time.Millisecond // since to ask for GOMAXPROCS takes the scheduler's lock
	if t.ownsP && nanotime()-t.sliceBegan > int64(seldom) && procs.raised() {
		t.beginTimeSlice()
	}
}

// Block makes a system call that is expected to sleep, and holds no P meanwhile.
//
//go:uintptrescapes
func Block(trap, a1, a2, a3, a4, a5, a6 uintptr) (uintptr, syscall.Errno) {
	return ownThread().block(resting, trap, a1, a2, a3, a4, a5, a6)
}

// Poll sleeps in ppoll(2), and returns how many of fds are ready. A nil timeout is none.
func Poll(fds []unix.PollFd, timeout *unix.Timespec) int {
	self := ownThread()
	n, _ := self.block(resting, unix.SYS_PPOLL, uintptr(unsafe.Pointer(unsafe.SliceData(fds))), uintptr(len(fds)),
		uintptr(unsafe.Pointer(timeout)), 0, 0, 0)
	return max(0, int(n))
}

// A threadParker tells the watchdog that a thread which waits on Go's timers is not stuck.
type threadParker struct{ Parker }

func (linux) NewParker() Parker { return threadParker{newParking()} }

//go:norace
func (p threadParker) Park(until time.Time) {
	t := ownThread()
	if t == nil {
		p.Parker.Park(until)
		return
	}
	t.lease.phase = resting
	p.Parker.Park(until)
	t.lease.phase = working
	t.beginTimeSlice()
}
