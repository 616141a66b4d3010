//go:build unix

package load

import (
	"syscall"
	"time"
)

// ProcessCPU is the processor time that all threads of this process have used.
func ProcessCPU() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // fails only for bad arguments
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// OwnSession has a process start a session. Linux's autogroups share the CPU equally between
// sessions, however many threads each has.
func OwnSession() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setsid: true} }
