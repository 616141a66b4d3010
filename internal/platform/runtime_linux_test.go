//go:build linux && !irs_portable

package platform

import (
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
)

// If this fails on a new release of Go, compare runtimeP with runtime.p.
func TestTheRuntimesTimeSliceIsFound(t *testing.T) {
	assert.NotZero(t, findTimeSlice())
	assert.Equal(t, tested(runtime.Version()), canStartTimeSlices())
}

func TestTimeSlicesAreStartedOnlyOnTestedReleases(t *testing.T) {
	for version, want := range map[string]bool{
		"go1.26": true, "go1.26.8": true, "go1.27.3 X:nodwarf5": true, "go1.27rc1": true,
		"go1.25.9": false, "go1.28.0": false, "go1.260": false, "go2.26": false, "devel go1.27-abcdef": false, "": false,
	} {
		assert.Equal(t, want, tested(version), version)
	}
}
