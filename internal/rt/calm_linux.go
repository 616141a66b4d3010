//go:build linux && !irs_portable

package rt

import (
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Calm keeps the runtime's monitor at its slowest pace until stop is called.
//
// When every P is idle the monitor sleeps. The next thread to wake has to wake it too,
// and it then polls every 20 µs, just while that thread runs its task; each poll may
// preempt the task. With one P always taken it never sleeps, and looks only every 10 ms.
// So Calm starts a thread that sleeps without giving up its P. The runtime takes it for
// a busy goroutine, and stops it with a signal whenever it needs to.
//
// That costs some two hundred wake-ups a second, which pays where releases are frequent.
func Calm() (stop func()) {
	if strings.Contains(os.Getenv("GODEBUG"), "asyncpreemptoff=1") {
		return func() {} // there would be no signal
	}
	var over atomic.Uint32
	t := Start(Config{Name: "irs-calm", Class: IO}, func(t *Thread) {
		for over.Load() == 0 {
			t.Renew() // where the runtime's request to stop is seen

			// Only a wait with a timeout is ended by a signal, rather than restarted.
			until := monotonic(time.Now().Add(100 * time.Millisecond))
			_, _, _ = syscall.RawSyscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(&over)),
				futexWaitBitset, 0, uintptr(unsafe.Pointer(&until)), 0, futexAnyBit)
		}
	})
	return func() {
		over.Store(1)
		_, _, _ = syscall.RawSyscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(&over)), futexWake, 1)
		t.Wait()
	}
}
