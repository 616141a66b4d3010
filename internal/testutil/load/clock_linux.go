package load

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// threadClock returns the calling thread and the processor time that it has used.
func threadClock() (thread int, used time.Duration) {
	var ts unix.Timespec
	thread = unix.Gettid()
	// A raw call, so that the runtime sees a goroutine that computes and not one that may block.
	_, _, _ = unix.RawSyscall(unix.SYS_CLOCK_GETTIME, unix.CLOCK_THREAD_CPUTIME_ID, uintptr(unsafe.Pointer(&ts)), 0)
	return thread, time.Duration(ts.Nano())
}
