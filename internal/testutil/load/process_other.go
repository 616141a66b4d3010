//go:build !unix

package load

import (
	"syscall"
	"time"
)

// ProcessCPU is not measured here.
func ProcessCPU() time.Duration { return 0 }

// OwnSession asks for nothing, since there are no sessions here.
func OwnSession() *syscall.SysProcAttr { return nil }
