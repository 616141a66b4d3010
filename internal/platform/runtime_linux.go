//go:build linux && !irs_portable

package platform

// All that the library knows of Go's private runtime is in this file.

import (
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The runtime keeps these for outside packages, signatures unchanged
// (go.dev/issue/67401).

//go:linkname procPin runtime.procPin
func procPin() int

//go:linkname procUnpin runtime.procUnpin
func procUnpin()

//go:linkname entersyscallblock runtime.entersyscallblock
func entersyscallblock()

//go:linkname exitsyscall runtime.exitsyscall
func exitsyscall()

//go:linkname nanotime runtime.nanotime
func nanotime() int64

//go:linkname getm runtime.getm
func getm() uintptr

//go:linkname writeBarrier runtime.writeBarrier
var writeBarrier struct {
	enabled bool
	_       [3]byte
	_       uint64
}

// ownM is the runtime's record of the calling thread, which is on the heap.
//
//go:nocheckptr
func ownM() unsafe.Pointer { return unsafe.Add(nil, getm()) }

// marking reports whether the GC is.
//
//go:nosplit
//go:norace
func marking() bool { return writeBarrier.enabled }

// Sysmon preempts a goroutine whose P has not started a new time slice for 10 ms. The runtime
// starts one each time it schedules a goroutine, but not when a thread returns from the
// kernel. So a thread that runs for 10 µs of each millisecond looks like an endless loop, and
// is preempted many times a second. Being locked, it can then only be resumed by a normal
// thread, which on a busy machine takes milliseconds.
//
// No call starts a time slice without that same detour. So the library's threads count one
// themselves, in the P's own counter, as the scheduler would have. The counter is private to
// the runtime and serves only fairness. It is left alone unless the release of Go is one that
// CI tests, and the counter is found to behave as described here.

// The minor versions of Go that .ci/run tests.
const oldestTestedGo, newestTestedGo = 26, 27

// tested reports whether CI tests the release of Go that [runtime.Version] calls version.
func tested(version string) bool {
	var minor int
	_, err := fmt.Sscanf(version, "go1.%d", &minor)
	return err == nil && oldestTestedGo <= minor && minor <= newestTestedGo
}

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

// pOffset is where runtime.m keeps its P.
var pOffset atomic.Uintptr

// startTimeSlice tells sysmon that the caller has not been running all along. It is only for use
// once canStartTimeSlices has said so.
//
//go:norace
func startTimeSlice() {
	procPin()
	ownP().schedtick++
	procUnpin()
}

//go:norace
//go:nocheckptr
func ownP() *runtimeP { return *(**runtimeP)(unsafe.Add(ownM(), pOffset.Load())) }

// canStartTimeSlices looks for the counter, the first time.
var canStartTimeSlices = sync.OnceValue(func() bool {
	if tested(runtime.Version()) {
		pOffset.Store(findTimeSlice())
	}
	return pOffset.Load() != 0
})

// findTimeSlice returns pOffset, or 0.
func findTimeSlice() uintptr {
	var pipe [2]int
	err := unix.Pipe2(pipe[:], unix.O_CLOEXEC|unix.O_NONBLOCK)
	if err != nil {
		return 0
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
		again, p = findP(pipe)
		if offset == 0 || again != offset {
			return 0
		}
		if before, seen := ticks[p.id]; seen && p.schedtick != before && p.schedtick-before < 1000 {
			return offset
		}
	}
	return 0
}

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
