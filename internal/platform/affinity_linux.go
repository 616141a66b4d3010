//go:build linux && !irs_portable

package platform

import (
	"bytes"
	"math/bits"
	"runtime"
	"strconv"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxCPUs is the most that Linux can be built for. The usual cpu_set_t holds only 1,024.
const maxCPUs = 8192

type cpuSet [maxCPUs / bits.UintSize]uint

func setOf(cpus []int) (s cpuSet) {
	for _, cpu := range cpus {
		if cpu >= 0 && cpu < maxCPUs {
			s[cpu/bits.UintSize] |= 1 << (cpu % bits.UintSize)
		}
	}
	return s
}

func (s *cpuSet) list() (cpus []int) {
	for i, word := range s {
		for ; word != 0; word &= word - 1 {
			cpus = append(cpus, i*bits.UintSize+bits.TrailingZeros(word))
		}
	}
	return cpus
}

func affinity(tid int) (s cpuSet, ok bool) {
	_, _, errno := syscall.RawSyscall(unix.SYS_SCHED_GETAFFINITY, uintptr(tid), unsafe.Sizeof(s), uintptr(unsafe.Pointer(&s)))
	return s, errno == 0
}

// pin changes a thread's CPUs only if it must, so it can be polled. The call waits for nothing but the
// kernel's migration thread, which nothing delays, and so may be made under a [Mutex].
func pin(tid int, cpus []int) bool {
	want := setOf(cpus)
	if has, ok := affinity(tid); ok && has == want {
		return true
	}
	_, _, errno := syscall.RawSyscall(unix.SYS_SCHED_SETAFFINITY, uintptr(tid), unsafe.Sizeof(want), uintptr(unsafe.Pointer(&want)))
	return errno == 0 || errno == unix.ESRCH
}

// CanPin reports whether the kernel lets a thread move to cpu. It may although the process
// was not started there, as under isolcpus: only a cpuset is binding.
func (linux) CanPin(cpu int) (ok bool) {
	Start(Config{KeepProcs: true, Options: Options{KeepTimeSlices: true}}, func(t *Thread) { ok = ownThread().tunable && t.Pin([]int{cpu}) }).Wait()
	return ok
}

// allowedCPUs asks the main thread, which speaks for the process: the caller's may be pinned.
func allowedCPUs() cpuSet {
	s, ok := affinity(unix.Getpid())
	for cpu := 0; !ok && cpu < runtime.NumCPU(); cpu++ {
		s[cpu/bits.UintSize] |= 1 << (cpu % bits.UintSize)
	}
	return s
}

// Waited reads the second number of the thread's schedstat, without allocating.
func (t *osThread) Waited() (waited time.Duration) {
	var path, buf [64]byte
	dir := strconv.AppendInt(append(path[:0], "/proc/self/task/"...), int64(t.tid), 10)
	text, _ := readFile(append(dir, "/schedstat\x00"...), buf[:])
	_, text, _ = bytes.Cut(text, []byte(" "))
	text, _, _ = bytes.Cut(text, []byte(" "))
	for _, digit := range text {
		waited = 10*waited + time.Duration(digit-'0')
	}
	return waited
}
