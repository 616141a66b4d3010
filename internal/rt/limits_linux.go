//go:build linux && !irs_portable

package rt

import (
	"os"
	"runtime"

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
