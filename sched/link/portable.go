//go:build !linux || irs_portable

package link

import (
	"errors"
	"syscall"
	"time"
)

// Without Linux's system calls every descriptor goes through a relay. No
// endpoint has a file, so nothing is ever watched.

type file struct {
	slot      int32
	anyThread bool
}

func (*endpoint) examineFile(syscall.RawConn, int) error { return nil }
func (*file) port(*endpoint) port                        { return nil }
func (*file) closed() bool                               { return false }

type poller struct{}

func newPoller() (*poller, error)          { return &poller{}, nil }
func (*poller) adopt()                     {}
func (*poller) watch(*file) error          { return errors.ErrUnsupported }
func (*poller) wait(time.Duration) []int32 { return nil }
func (*poller) ring()                      {}
func (*poller) close()                     {}

func measureSend() sendCosts { return sendCosts{} }
