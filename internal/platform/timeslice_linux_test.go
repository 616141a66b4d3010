//go:build linux && !irs_portable

package platform

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

// If this fails on a new release of Go, compare runtimeP with runtime.p.
func TestTheRuntimesTimeSliceIsFound(t *testing.T) {
	Start(Config{}, func(*Thread) {}).Wait()
	assert.NotZero(t, pOffset.Load())
}
