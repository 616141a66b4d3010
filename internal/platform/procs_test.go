package platform

import (
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
)

// addProcs is n calls of AddProc. The function that it returns undoes some of them.
func addProcs(n int) (undo func(n int)) {
	var undos []func()
	for range n {
		undos = append(undos, native.AddProc())
	}
	return func(n int) {
		for _, undo := range undos[:n] {
			undo()
		}
		undos = undos[n:]
	}
}

func TestPsAreAddedInStepsAndGivenBack(t *testing.T) {
	base := runtime.GOMAXPROCS(0)
	added := func() int {
		assert.Equal(t, base, BaseProcs())
		return runtime.GOMAXPROCS(0) - base
	}
	undo := addProcs(2*procsStep + 1)
	assert.Equal(t, 3*procsStep, added())
	undo(procsStep)
	assert.Equal(t, 3*procsStep, added(), "threads that come and go do not stop the world each time")
	undo(1)
	assert.Equal(t, procsStep, added())
	undo(procsStep)
	assert.Zero(t, added())
}

func TestPsAreGivenBackWhileCrowded(t *testing.T) {
	base := runtime.GOMAXPROCS(0)
	set := func(state bool) {
		procs.mu.Lock()
		defer procs.mu.Unlock()
		crowded.Store(state)
		procs.applyLocked()
	}
	select {
	case <-suspicion: // of an earlier test; it would have the state sampled
	default:
	}
	undo := addProcs(1)
	set(true)
	undoMore := addProcs(procsStep)
	assert.Equal(t, base, runtime.GOMAXPROCS(0))
	set(false)
	assert.Equal(t, base+2*procsStep, runtime.GOMAXPROCS(0))
	set(true)
	undo(1)
	undoMore(procsStep)
	assert.Equal(t, base, runtime.GOMAXPROCS(0))
	assert.False(t, NoIdleP(), "nobody is left to end it")
}

func TestTheProgramsOwnGOMAXPROCSIsKept(t *testing.T) {
	base := runtime.GOMAXPROCS(0)
	defer runtime.GOMAXPROCS(base)
	for _, whileRaised := range []bool{false, true} {
		runtime.GOMAXPROCS(base + 1)
		undo, want := addProcs(1), base+1
		if whileRaised {
			want = base + 3
			runtime.GOMAXPROCS(want)
		}
		assert.Equal(t, want, BaseProcs())
		undo(1)
		assert.Equal(t, want, runtime.GOMAXPROCS(0))
	}
}
