//go:build linux && !irs_portable

package platform

import (
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Sysmon preempts a goroutine whose P has not started a new time slice for 10 ms. The runtime
// starts one each time it schedules a goroutine, but not when a thread returns from the
// kernel. So a thread that runs for 10 µs of each millisecond looks like an endless loop, and
// is preempted many times a second. Being locked, it can then only be resumed by a normal
// thread, which on a busy machine takes milliseconds.
//
// No call starts a time slice without that same detour. So the library's threads count one
// themselves, in the P's own counter, as the scheduler would have. The counter is private to
// the runtime and serves only fairness. It is looked for and tested once, and left alone
// unless it is found to behave as described here.

// A runtimeP is the start of runtime.p.
type runtimeP struct {
	id        int32
	status    uint32
	_         uintptr
	schedtick uint32
	_         [3]uint32
	_         [2]int64
	m         uintptr
}

// pOffset is where runtime.m keeps its P, or 0 if that is not known.
var pOffset atomic.Uintptr

// startTimeSlice tells sysmon that the caller has not been running all along.
//
//go:norace
//go:nocheckptr
func startTimeSlice() {
	if offset := pOffset.Load(); offset != 0 {
		procPin()
		(*(**runtimeP)(unsafe.Add(nil, getm()+offset))).schedtick++
		procUnpin()
	}
}

// findTimeSlice sets pOffset. The caller is locked to its thread.
var findTimeSlice = sync.OnceFunc(func() {
	var pipe [2]int
	if unix.Pipe2(pipe[:], unix.O_CLOEXEC|unix.O_NONBLOCK) != nil {
		return
	}
	defer unix.Close(pipe[0])
	defer unix.Close(pipe[1])

	// Each yield starts a time slice, and sooner or later it does so on a P that was seen before.
	offset, p := findP(pipe)
	ticks := map[int32]uint32{}
	for range 20 + runtime.GOMAXPROCS(0) {
		ticks[p.id] = p.schedtick
		runtime.Gosched()
		var again uintptr
		if again, p = findP(pipe); offset == 0 || again != offset {
			return
		}
		if before, seen := ticks[p.id]; seen && p.schedtick != before && p.schedtick-before < 1000 {
			pOffset.Store(offset)
			return
		}
	}
})

// findP searches the caller's M for a pointer to a running P that has the caller's P's id and
// points back at the M.
func findP(pipe [2]int) (offset uintptr, p runtimeP) {
	const running, word = 1, unsafe.Sizeof(uintptr(0))
	id := procPin()
	defer procUnpin()
	for offset = word; offset < 100*word; offset += word {
		var address uintptr
		if peek(pipe, getm()+offset, &address) && peek(pipe, address, &p) && p.m == getm() && int(p.id) == id && p.status == running {
			return offset, p
		}
	}
	return 0, p
}

// peek copies memory by way of the kernel, which answers a bad address with an error.
func peek[T uintptr | runtimeP](pipe [2]int, address uintptr, into *T) bool {
	size := unsafe.Sizeof(*into)
	_, _, _ = syscall.RawSyscall(unix.SYS_WRITE, uintptr(pipe[1]), address, size)
	n, _, errno := syscall.RawSyscall(unix.SYS_READ, uintptr(pipe[0]), uintptr(unsafe.Pointer(into)), size)
	return errno == 0 && n == size
}
