//go:build !irs_portable

package sched_test

import (
	"os"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/sched"
)

// The kernel does not hold root to RLIMIT_NPROC, so the pool can be shown a limit that it has
// already reached.
func TestBlockedFunctionsWithNoRoomForThreads(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("needs root")
	}
	var limit unix.Rlimit
	require.NoError(t, unix.Getrlimit(unix.RLIMIT_NPROC, &limit))
	require.NoError(t, unix.Setrlimit(unix.RLIMIT_NPROC, &unix.Rlimit{Cur: 8, Max: limit.Max}))
	defer func() { require.NoError(t, unix.Setrlimit(unix.RLIMIT_NPROC, &limit)) }()
	inBothModes(t, func(t *testing.T, pool *sched.Pool) { blockThenRun(t, pool, 10) })
}

func TestAWorkerThatNeverSleepsSharesTheOnlyP(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	pool, err := sched.NewPool(sched.PoolConfig{Threads: sched.Threads{KeepGOMAXPROCS: true}})
	require.NoError(t, err)
	defer pool.Close()

	var turns atomic.Int32
	f, over, giveUp := small(pool, func() {}), make(chan struct{}), time.Now().Add(hang)
	var again func()
	again = func() {
		if turns.Load() < 10 && time.Now().Before(giveUp) {
			f.Start(sched.Request{Deadline: time.Now().Add(time.Second), Done: again})
		} else {
			close(over)
		}
	}
	for again(); turns.Add(1) < 10; {
		time.Sleep(time.Millisecond)
	}
	<-over
	assert.True(t, time.Now().Before(giveUp), "the program's goroutines did not run")
}
