//go:build !linux || irs_portable

package link

import (
	"io"
	"syscall"
)

// Without Linux's system calls every descriptor goes through a relay. No
// endpoint has a file, so nothing is ever watched.

type file struct{ anyThread bool }

func (*endpoint) examineFile(syscall.RawConn, int) error { return nil }
func (*endpoint) useFile(syscall.RawConn, int)           {}
func (*file) port(*endpoint) port                        { return nil }
func (*file) hasBytes() bool                             { return false }
func endIsPause(io.Reader) bool                          { return false }
