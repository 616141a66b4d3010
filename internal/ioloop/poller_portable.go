//go:build !linux || irs_portable

package ioloop

import (
	"errors"
	"time"
)

// Without Linux's system calls no descriptor can be watched.

type (
	poller struct{}
	arming struct{} //nolint:unused // only Linux has something to remember
)

func newPoller() (*poller, error)          { return nil, errors.ErrUnsupported }
func explain(err error) error              { return err }
func blockBrokenPipes()                    {}
func (*poller) arm(*Descriptor) error      { return nil }
func (*poller) disarm(int32)               {}
func (*poller) wait(time.Duration) []int32 { return nil }
func (*poller) interrupt()                 {}
func (*poller) close()                     {}
