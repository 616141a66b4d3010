package irs

import (
	"io/fs"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestADevicesFailureIsToldFromAMistake(t *testing.T) {
	err := endpointError(&fs.PathError{Op: "read", Path: "film", Err: syscall.EIO})
	for _, matches := range []error{ErrIO, ErrInvalid, syscall.EIO} {
		assert.ErrorIs(t, err, matches)
	}
	assert.NotContains(t, err.Error(), "invalid")
	assert.NotErrorIs(t, endpointError(syscall.EBADF), ErrIO)
}
