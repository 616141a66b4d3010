//go:build linux && !irs_portable

package platform

import (
	"os/exec"
	"runtime"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

const patience = 30 * time.Second

func needLoans(t *testing.T) {
	err := RealTime()
	if err != nil {
		t.Skip(err)
	}
	if !native.Adapts(Options{}).Loans {
		t.Skip("RLIMIT_RTTIME is set")
	}
}

// holdUp starts a worker that keeps waiting for the caller's goroutine, which has to compute meanwhile.
func holdUp(o Options) (stop func()) {
	var over atomic.Bool
	worker := Start(Config{Class: Worker, Options: o}, func(t *Thread) {
		for !over.Load() {
			t.Renew()
			time.Sleep(2 * time.Millisecond)
		}
	})
	return func() {
		over.Store(true)
		worker.Wait()
	}
}

// computeUntil reports whether done came true in time.
func computeUntil(limit time.Duration, done func() bool) bool {
	for end := time.Now().Add(limit); time.Now().Before(end); {
		if done() {
			return true
		}
	}
	return false
}

func hasLoan() bool { return policyOf(0) == loanPolicy }

func TestALoanReachesNormalThreadsOnlyAndEndsWithTheLastThread(t *testing.T) {
	needLoans(t)
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	batch, end := make(chan uint32), make(chan struct{})
	defer close(end)
	goLocked(maxPassedOver, func() {
		assert.Zero(t, setScheduler(0, unix.SCHED_BATCH, 0))
		batch <- uint32(unix.Gettid())
		<-end
	})
	own := <-batch

	stop := holdUp(Options{})
	for range 20 {
		require.True(t, computeUntil(patience, hasLoan))
		assert.EqualValues(t, unix.SCHED_BATCH, policyOf(own))
		child := exec.Command("/proc/self/exe", "-test.run=^$")
		require.NoError(t, child.Start())
		assert.EqualValues(t, unix.SCHED_NORMAL, policyOf(uint32(child.Process.Pid)))
		require.NoError(t, child.Process.Kill())
		_ = child.Wait()
	}
	require.True(t, computeUntil(patience, hasLoan))
	stop()

	listThreads()
	require.NotZero(t, borrowers.count)
	for _, b := range borrowers.list[:borrowers.count] {
		assert.NotEqualValues(t, loanPolicy, policyOf(b.tid))
	}
	borrowers.count = 0
	assert.EqualValues(t, unix.SCHED_BATCH, policyOf(own))
}

func TestKeepPrioritiesLendsNothing(t *testing.T) {
	needLoans(t)
	defer holdUp(Options{KeepPriorities: true})()
	assert.False(t, computeUntil(200*time.Millisecond, hasLoan))
}

func TestTheWatchdogRestoresAPriorityThatWasTaken(t *testing.T) {
	needLoans(t)
	var leased, over Event
	thread := Start(Config{Class: IO}, func(self *Thread) {
		self.Lease(time.Now(), patience)
		leased.Signal()
		over.Wait()
	})
	leased.Wait()
	defer thread.Wait()
	defer over.Signal()
	tid := uint32(thread.Control.(*osThread).tid)
	require.Zero(t, setPolicy(tid, 0))
	assert.Eventually(t, func() bool { return policyOf(tid)&^unix.SCHED_RESET_ON_FORK == unix.SCHED_FIFO }, patience, time.Millisecond)
}

func TestAThreadsStateAndPendingSignalsAreRead(t *testing.T) {
	Start(Config{Name: "a) S (b"}, func(self *Thread) {
		var blocked unix.Sigset_t
		blocked.Val[0] = 1 << (unix.SIGWINCH - 1)
		assert.NoError(t, unix.PthreadSigmask(unix.SIG_BLOCK, &blocked, nil))
		assert.NoError(t, unix.Tgkill(unix.Getpid(), unix.Gettid(), unix.SIGWINCH))
		state, pending := readStat(&self.Control.(*osThread).lease.stat, new(stat))
		assert.EqualValues(t, 'R', state)
		assert.EqualValues(t, blocked.Val[0], pending&^(1<<(unix.SIGURG-1)))
	}).Wait()
}

// A child's Pdeathsig comes when the thread that started it ends.
func TestAChildOutlivesTheLibrarysThreads(t *testing.T) {
	var children []*exec.Cmd
	startChild := func() {
		child := exec.Command("sleep", "60")
		child.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		if assert.NoError(t, child.Start()) {
			children = append(children, child)
		}
	}
	_, err := exec.LookPath("sleep")
	if err != nil {
		t.Skip(err)
	}
	for range 10 {
		startChild()
		Start(Config{}, func(*Thread) {}).Wait()
	}
	var tid int
	Start(Config{}, func(*Thread) { tid = unix.Gettid(); startChild() }).Wait()
	time.Sleep(20 * time.Millisecond)
	for _, child := range children {
		_ = child.Process.Signal(syscall.SIGTERM)
		assert.ErrorContains(t, child.Wait(), "terminated")
	}
	assert.Eventually(t, func() bool { return unix.Tgkill(unix.Getpid(), tid, 0) != nil }, patience, 10*time.Millisecond,
		"the thread ends after its child")
}
