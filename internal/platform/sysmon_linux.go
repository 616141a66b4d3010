//go:build linux && !irs_portable

package platform

import (
	"os"
	"os/signal"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// SysmonKeepAlive keeps sysmon, the runtime's monitor thread, at its slowest pace until stop is called.
//
// When every P is idle sysmon sleeps. The next thread to wake has to wake it too, and it then
// polls every 20 µs, which costs more than a small task. With one P always taken it never
// sleeps, and looks only every 10 ms. So SysmonKeepAlive starts a thread that sleeps without giving up
// its P. The runtime takes it for a busy goroutine, and stops it with SIGURG when it needs to.
//
// That costs a few hundred wake-ups a second, which pays where releases are frequent. The
// thread holds only a P that the library has added, and none while the process ignores the signal.
func (linux) SysmonKeepAlive(o Options) (stop func()) {
	if strings.Contains(os.Getenv("GODEBUG"), "asyncpreemptoff=1") {
		return func() {}
	}
	var over atomic.Uint32
	var event Event
	o.KeepPriorities = true // nothing waits for this thread
	t := Start(Config{Name: "irs-keepalive", Class: IO, KeepProcs: true, Options: o}, func(t *Thread) {
		for over.Load() == 0 {
			ownThread().beginTimeSlice()
			t.Renew() // where the runtime's request to stop is seen
			if !procs.hasSpare() || signal.Ignored(unix.SIGURG) {
				event.WaitUntil(time.Now().Add(time.Second))
				continue
			}
			// Only a wait with a timeout is ended by a signal, rather than restarted.
			until := monotonic(time.Now().Add(keepAliveFor))
			_, _, _ = syscall.RawSyscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(&over)),
				futexWaitBitset, 0, uintptr(unsafe.Pointer(&until)), 0, futexAnyBit)
		}
	})
	return func() {
		over.Store(1)
		wake(&over)
		event.Signal()
		t.Wait()
	}
}

// keepAliveFor is the longest that the runtime waits for the P if its signal is lost.
const keepAliveFor = 9 * time.Millisecond
