//go:build !linux

package frozen

import (
	"errors"
	"os/exec"
	"testing"
)

const supported = false

func startUnshared(*exec.Cmd) error               { return errors.ErrUnsupported }
func setFrozen(string, bool) error                { return errors.ErrUnsupported }
func thawAtExit(testing.TB, string) (thaw func()) { return func() {} }
