//go:build linux && !irs_portable

package platform

import "golang.org/x/sys/unix"

// Sleeps is the count of voluntary context switches.
func (*osThread) Sleeps() int64 {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_THREAD, &usage) // which leaves 0 if it is refused
	return int64(usage.Nvcsw)                      //nolint:unconvert // it has 32 bits on some systems
}
