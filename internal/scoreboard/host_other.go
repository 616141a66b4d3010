//go:build !linux

package main

import (
	"errors"
	"os"
	"time"
)

func self() string { return must(os.Executable()) }

func lifeline() *os.File { return os.Stdin }

func withPolicy(realTime bool, f func() error) error {
	if realTime {
		return errors.ErrUnsupported
	}
	return f()
}

func limitCPUTime(time.Duration) error { return nil }

func dropPrivilege(string) error { return nil }
