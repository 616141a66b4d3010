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

// timeSlicesOf returns how many a thread counts when it has slept.
func timeSlicesOf(o Options) (n uint32) {
	Start(Config{Options: o}, func(t *Thread) {
		procPin() // so that the runtime counts none
		defer procUnpin()
		p := ownP()
		before := p.schedtick
		t.Control.(*osThread).resumed(nanotime(), false)
		n = p.schedtick - before
	}).Wait()
	return n
}

func TestKeepTimeSlicesLeavesTheCounterAlone(t *testing.T) {
	if !canStartTimeSlices() {
		t.Skip("this release of Go is not tested")
	}
	assert.EqualValues(t, 1, timeSlicesOf(Options{}))
	assert.Zero(t, timeSlicesOf(Options{KeepTimeSlices: true}))
}

func TestTimeSlicesAreStartedOnlyOnTestedReleases(t *testing.T) {
	for version, want := range map[string]bool{
		"go1.26": true, "go1.26.8": true, "go1.27.3 X:nodwarf5": true, "go1.27rc1": true,
		"go1.25.9": false, "go1.28.0": false, "go1.260": false, "go2.26": false, "devel go1.27-abcdef": false, "": false,
	} {
		assert.Equal(t, want, tested(version), version)
	}
}
