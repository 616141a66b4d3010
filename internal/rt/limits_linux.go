//go:build linux && !irs_portable

package rt

import (
	"os"
	"runtime"
	"slices"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ReadLimits reads the limits now in force.
func ReadLimits() Limits {
	l := readShares(os.DirFS("/"))
	var set unix.CPUSet
	// The main thread speaks for the process: the caller's may be pinned.
	if unix.SchedGetaffinity(unix.Getpid(), &set) != nil {
		for cpu := range runtime.NumCPU() {
			set.Set(cpu)
		}
	}
	for cpu, n := 0, set.Count(); len(l.CPUs) < n; cpu++ {
		if set.IsSet(cpu) {
			l.CPUs = append(l.CPUs, cpu)
		}
	}
	return l
}

// Stale reports whether the limits may have changed since they were read. It
// allocates nothing, so it can be polled.
func (l *Limits) Stale() bool {
	var set unix.CPUSet
	if unix.SchedGetaffinity(unix.Getpid(), &set) == nil &&
		(set.Count() != len(l.CPUs) || slices.ContainsFunc(l.CPUs, func(cpu int) bool { return !set.IsSet(cpu) })) {
		return true
	}
	return slices.ContainsFunc(l.sources, source.changed)
}

func (s source) changed() bool {
	// The path is absolute, so the directory argument is ignored.
	fd, _, errno := syscall.Syscall(unix.SYS_OPENAT, 0, uintptr(unsafe.Pointer(&s.path[0])), unix.O_RDONLY|unix.O_CLOEXEC)
	if errno != 0 {
		return errno == unix.ENOENT
	}
	defer unix.Close(int(fd))
	var buf [4096]byte
	n, _, errno := syscall.Syscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&buf)), uintptr(len(buf)))
	return errno == 0 && string(buf[:n]) != s.text
}
