//go:build linux && !irs_portable

package irs_test

import (
	"context"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/disk"
	"github.com/goirs/go-irs/internal/testutil/frozen"
	"github.com/goirs/go-irs/irs"
)

func TestLosingPreemptionAdmitsEveryGraphAnew(t *testing.T) {
	needRoot(t)
	inOwnProcess(t, func(t *testing.T) {
		cfg := preemptive(t)
		next := listen(t, &cfg)
		s := open(t, cfg)
		fast, slow := admit(t, s, single("fast", 5*ms, 200*us, nothing)), admit(t, s, single("slow", 100*ms, 10*ms, nothing))
		if unix.Setrlimit(unix.RLIMIT_RTPRIO, &unix.Rlimit{}) != nil || syscall.Setuid(65534) != nil {
			t.Skip("cannot give up the permission to use SCHED_FIFO")
		}
		start(t.Context(), fast)
		next(irs.EventFellBack)
		assert.ErrorContains(t, next(irs.EventDemoted).Err, "without preemption")
		assert.Equal(t, irs.StateDemoted, slow.Stats().State)
		assert.Equal(t, irs.StateReserved, fast.Stats().State)
		require.NoError(t, fast.Close())
		assert.Equal(t, "slow", next(irs.EventPromoted).Graph)
	})
}

func TestBusyGoroutinesDefeatTheGuarantee(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		cfg := oneCore(t)
		next := listen(t, &cfg)
		s := open(t, cfg)
		start(t.Context(), admit(t, s, single("g", 5*ms, 100*us, nothing)))
		over, end := gate()
		var all sync.WaitGroup
		defer all.Wait()
		defer end()
		for range 2 * runtime.GOMAXPROCS(0) {
			all.Go(func() { spinUntil(over, func() {}) })
		}
		assert.ErrorContains(t, next(irs.EventDefeated).Err, "irshttp.Gate")
		end()
		next(irs.EventRestored)
	})
}

func TestClosingGivesUpOnAFrozenDisk(t *testing.T) {
	if !frozen.Isolate(t) {
		return
	}
	fs := frozen.Mount(t, 1)[0]
	f, err := os.Create(filepath.Join(fs.Dir, "recording"))
	require.NoError(t, err)
	defer f.Close()
	cfg := irs.Config{Overhead: 10 * us, Disk: disk.Config{Profile: disk.Profile{ReadLatency: 100 * us, ReadBandwidth: 500e6}}}
	next := listen(t, &cfg)
	s, err := irs.New(cfg)
	require.NoError(t, err)
	out, g := irs.NewBuffer(8192), irs.NewGraph("recorder", 50*ms)
	g.Depend(g.Write("store", f, out), g.Compute("fill", ms, func(*irs.Job) error { _, err := out.Write(make([]byte, 8192)); return err }))
	app := admit(t, s, g)
	execN(t, app, 1)

	fs.Freeze()
	defer fs.Thaw()
	run := start(t.Context(), app)
	assert.Equal(t, "store", next(irs.EventOverdue).Task)
	ctx, cancel := context.WithTimeout(t.Context(), ms)
	defer cancel()
	down := make(chan error, 1)
	go func() { down <- s.Shutdown(ctx) }()
	err = await(t, down)
	assert.ErrorIs(t, err, context.DeadlineExceeded)
	assert.ErrorContains(t, err, `task "store" is still running`)
	assert.ErrorContains(t, s.Close(), "its disk does not answer")
	assert.ErrorIs(t, await(t, run), irs.ErrClosed)
}
