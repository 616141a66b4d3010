//go:build linux && !irs_portable

package platform

import (
	"bytes"
	"math"
	"os"
	"runtime"
	"runtime/metrics"
	"slices"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

func (linux) ReadLimits() Limits {
	l, cpus := readShares(os.DirFS("/")), allowedCPUs()
	l.CPUs = cpus.list()
	l.Grades, l.Unpinned = readGrades(os.DirFS("/"), l.CPUs), !mayTune()
	return l
}

func (linux) Stale(l *Limits) bool {
	return allowedCPUs() != setOf(l.CPUs) || slices.ContainsFunc(l.sources, source.changed)
}

func (s source) changed() bool {
	var buf [4096]byte
	text, errno := readFile(s.path, buf[:])
	return errno == unix.ENOENT || errno == 0 && string(text) != s.text
}

// readFile reads the start of a file that the kernel makes up, without allocating. The path is
// absolute, and ends with a NUL.
func readFile(path, buf []byte) ([]byte, syscall.Errno) {
	fd, _, errno := syscall.RawSyscall(unix.SYS_OPENAT, 0, uintptr(unsafe.Pointer(&path[0])), unix.O_RDONLY|unix.O_CLOEXEC)
	if errno != 0 {
		return nil, errno
	}
	n, _, errno := syscall.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&buf[0])), uintptr(len(buf)))
	_, _, _ = syscall.RawSyscall(unix.SYS_CLOSE, fd, 0, 0)
	if errno != 0 {
		return nil, errno
	}
	return buf[:n], 0
}

// threadCounts returns how many more threads the process may have, how many it has, and how many
// goroutines are in system calls and ready to run. The runtime aborts the process when it is refused
// a thread, so half of RLIMIT_NPROC and of each pids.max is left to it and to the user's other processes.
func threadCounts(l *Limits) (room, has, inCalls, runnable int) {
	const runtimeLimit = 10_000 // see debug.SetMaxThreads
	rlimit := unix.Rlimit{Cur: runtimeLimit}
	_ = unix.Getrlimit(unix.RLIMIT_NPROC, &rlimit)
	samples := []metrics.Sample{
		{Name: "/sched/threads/total:threads"},
		{Name: "/sched/goroutines/not-in-go:goroutines"},
		{Name: "/sched/goroutines/runnable:goroutines"},
	}
	metrics.Read(samples)
	has, inCalls, runnable = int(samples[0].Value.Uint64()), int(samples[1].Value.Uint64()), int(samples[2].Value.Uint64())
	return min(int(min(rlimit.Cur, runtimeLimit)/2)-has, l.pidsRoom(os.DirFS("/"))), has, inCalls, runnable
}

// ThreadRoom leaves room for the thread that the runtime may yet start for each P.
func (linux) ThreadRoom(l *Limits) int {
	room, has, inCalls, _ := threadCounts(l)
	return room - max(0, inCalls+runtime.GOMAXPROCS(0)-has)
}

// CallRoom errs low. It goes by the threads that the process needs, not by those that it has, since the
// runtime replaces an idle thread that was taken when it next wants one for each P. Calls does not
// count the library's own threads.
func (linux) CallRoom(l *Limits) (room, calls int) {
	room, has, inCalls, runnable := threadCounts(l)
	procs.mu.Lock()
	own := procs.threads
	procs.mu.Unlock()
	needs := own + inCalls + runnable + runtime.GOMAXPROCS(0) // a runnable one may be about to block
	return room + has - needs, inCalls - own
}

var procStat = []byte("/proc/stat\x00")

// Stolen allocates nothing after its first call with m.
func (linux) Stolen(m *StealMeter, each func(cpu int, stolen, total time.Duration)) {
	const tick = 10 * time.Millisecond // USER_HZ is 100 wherever Go runs
	if m.buf == nil {
		m.buf = make([]byte, 4096)
	}
	text, _ := readFile(procStat, m.buf)
	for len(text) == len(m.buf) && !bytes.Contains(text, []byte("\nintr")) { // which follows the last CPU
		m.buf = make([]byte, 2*len(m.buf))
		text, _ = readFile(procStat, m.buf)
	}
	for line := range bytes.Lines(text) {
		// "cpuN user nice system idle iowait irq softirq steal ..."; see proc_stat(5).
		line, ok := bytes.CutPrefix(line, []byte("cpu"))
		if !ok || !bytes.HasSuffix(line, []byte("\n")) {
			return
		}
		var numbers [9]int64
		i := 0
		for _, c := range line {
			if c == ' ' {
				i++
			} else if c != '\n' && i < len(numbers) {
				numbers[i] = min(numbers[i]*10+int64(c-'0'), math.MaxInt64/16/int64(tick))
			}
		}
		var total int64
		for _, n := range numbers[1:] {
			total += n
		}
		if line[0] != ' ' {
			each(int(numbers[0]), time.Duration(numbers[8])*tick, time.Duration(total)*tick)
		}
	}
}
