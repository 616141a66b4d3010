package edf

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTwoThreadsLeapfrogWithoutBeingWoken(t *testing.T) {
	at := func(n int64) time.Time { return time.Unix(n, 0) }
	next := func(after time.Time) time.Time { return after.Add(time.Second) }
	var b IdleList[string]
	var threads [3]Sleeper[string]
	for i, want := range []time.Time{at(1), at(2), {}} {
		b.Join(&threads[i])
		require.Equal(t, want, b.Sleep(&threads[i], at(1), next))
	}
	for n := int64(1); n < 10; n++ {
		s := &threads[(n-1)%2]
		b.Leave(s)
		assert.Nil(t, b.Cover(at(n+1)), "the other wakes for the next release")
		b.Join(s)
		assert.Equal(t, at(n+2), b.Sleep(s, at(n+1), next))
	}
	assert.Same(t, &threads[2], b.Cover(at(5)), "a sooner need leaves their timeouts alone")
	assert.Same(t, &threads[2], b.Cover(at(4)), "whoever was to wake it may have been preempted")
	threads[2].Woke()
	assert.Nil(t, b.Cover(at(4)))
}
