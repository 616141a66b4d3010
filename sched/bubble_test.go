package sched_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/sched"
)

func TestTimePausedInYieldIsNotUsed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool, err := sched.NewPool(sched.PoolConfig{Threads: sched.Threads{Ordinary: true}})
		require.NoError(t, err)
		defer pool.Close()
		start, done := time.Now(), make(chan struct{})
		var long *sched.Func
		long = placed(pool, func() {
			time.Sleep(2 * time.Millisecond)
			long.Yield()
			time.Sleep(time.Millisecond)
		})
		long.Start(sched.Request{Deadline: start.Add(time.Hour), Done: func() { close(done) }})
		time.Sleep(time.Millisecond)
		placed(pool, func() { time.Sleep(10 * time.Millisecond) }).Start(sched.Request{Deadline: start.Add(time.Minute), Done: func() {}})
		<-done
		assert.Equal(t, 12*time.Millisecond, time.Since(start))
		assert.Equal(t, 3*time.Millisecond, long.Finish().Used)
	})
}
