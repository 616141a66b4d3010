//go:build linux && !irs_portable

package platform

import (
	"fmt"
	"os"
	"runtime"
	"runtime/pprof"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// effectivePriority is the calling thread's real-time priority, inherited or not. It is negative for none.
func effectivePriority(t *testing.T) int {
	text, err := os.ReadFile("/proc/thread-self/stat")
	require.NoError(t, err)
	_, rest, _ := strings.Cut(string(text), ") ")
	var priority int
	_, err = fmt.Sscan(strings.Fields(rest)[15], &priority)
	require.NoError(t, err)
	return -1 - priority
}

// unlockAsMutex stands for the method that a program calls.
func unlockAsMutex(l *Lock) error { return l.Unlock() }

func TestTheHolderInheritsFromTheMostUrgentWaiterAndIsNamed(t *testing.T) {
	needLoans(t)
	var l Lock
	require.NoError(t, l.Lock())
	var order []int
	var waiters []*Thread
	for _, level := range []int{2, 4} {
		waiters = append(waiters, Start(Config{Class: Worker, Options: Options{KeepPriorities: true}}, func(self *Thread) {
			self.Tag = level
			self.SetLevel(level)
			self.Lease(time.Now(), patience)
			assert.NoError(t, l.Lock())
			order = append(order, level)
			assert.NoError(t, unlockAsMutex(&l))
		}))
		for end := time.Now().Add(patience); effectivePriority(t) != 1+level; time.Sleep(100 * time.Microsecond) {
			require.True(t, time.Now().Before(end))
		}
	}
	require.NoError(t, unlockAsMutex(&l))
	assert.Negative(t, effectivePriority(t))
	for _, w := range waiters {
		w.Wait()
	}
	first, second := waiters[order[0]/2-1].LockWait, waiters[order[1]/2-1].LockWait
	assert.Nil(t, first.Holder)
	assert.Contains(t, first.Function(), t.Name())
	assert.Positive(t, first.Length)
	assert.Equal(t, order[0], second.Holder)
}

func TestGoroutinesThatWaitForALockTakeNoThreads(t *testing.T) {
	const waiters = 500
	var l Lock
	require.NoError(t, l.Lock())
	before := pprof.Lookup("threadcreate").Count()
	var all sync.WaitGroup
	for range waiters {
		all.Go(func() { assert.NoError(t, l.Lock()); assert.NoError(t, l.Unlock()) })
	}
	for l.turns.wanted.Load() <= waiters {
		time.Sleep(time.Millisecond)
	}
	require.NoError(t, l.Unlock())
	all.Wait()
	assert.Less(t, pprof.Lookup("threadcreate").Count(), before+waiters/4)
}

func TestADeadlockOfTwoThreadsIsReported(t *testing.T) {
	var locks [2]Lock
	var holding sync.WaitGroup
	holding.Add(2)
	results := make(chan error, 2)
	for i := range locks {
		defer Start(Config{}, func(*Thread) {
			assert.NoError(t, locks[i].Lock())
			defer locks[i].Unlock() //nolint:errcheck // it is held
			holding.Done()
			holding.Wait()
			err := locks[1-i].Lock()
			if err == nil {
				err = locks[1-i].Unlock()
			}
			results <- err
		}).Wait()
	}
	assert.ErrorIs(t, <-results, errDeadlock)
}

func TestALockThatWasTakenUnderAStaleNumberIsPassedOn(t *testing.T) {
	var ended uint32
	Start(Config{}, func(*Thread) { ended = likelyTID() }).Wait()
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	slot := &tids[getm()%uintptr(len(tids))]
	slot.Store(&threadNumber{ownM(), ended})

	var l Lock
	require.NoError(t, l.Lock())
	waiter := Start(Config{}, func(*Thread) { assert.NoError(t, l.Lock()); assert.NoError(t, l.Unlock()) })
	require.Eventually(t, func() bool { return slot.Load() == nil }, patience, time.Millisecond)
	require.NoError(t, l.Unlock())
	waiter.Wait()
	assert.EqualValues(t, unix.Gettid(), likelyTID())
}
