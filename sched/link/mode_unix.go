//go:build unix

package link

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// checkMode refuses a descriptor that is not open for the given direction.
func checkMode(fd uintptr, writes bool) error {
	flags, err := unix.FcntlInt(fd, unix.F_GETFL, 0)
	switch mode := flags & unix.O_ACCMODE; {
	case err != nil:
		return fmt.Errorf("the descriptor is not open (%w): pass an open one", err)
	case writes && mode == unix.O_RDONLY:
		return errors.New("the file is open for reading only: open it for writing")
	case !writes && mode == unix.O_WRONLY:
		return errors.New("the file is open for writing only: open it for reading")
	}
	return nil
}
