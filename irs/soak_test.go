//go:build linux && !irs_portable

package irs_test

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/load"
	"github.com/goirs/go-irs/irs"
)

var (
	soakLength = flag.Duration("soak", 2*time.Second, "how long TestSoak runs")
	soakSeed   = flag.Uint64("soak-seed", 1, "the seed of TestSoak")
)

// TestSoak abuses two schedulers, one of each guarantee, in a child process that it
// stops and continues at random.
func TestSoak(t *testing.T) {
	if isChild() {
		soak(t)
		return
	}
	var out bytes.Buffer
	cmd := child(t, *soakLength+2*hang, "-soak", soakLength.String(), "-soak-seed", fmt.Sprint(*soakSeed))
	cmd.Stdout, cmd.Stderr = &out, &out
	require.NoError(t, cmd.Start())
	done := make(chan error, 1)
	go func() { done <- cmd.Wait() }()
	for r := rand.New(rand.NewPCG(*soakSeed, 0)); ; {
		select {
		case err := <-done:
			require.NoError(t, err, "%s", &out)
			t.Logf("%s", &out)
			return
		case <-time.After(time.Duration(r.IntN(1500)) * ms):
			_ = cmd.Process.Signal(syscall.SIGSTOP)
			time.Sleep(time.Duration(r.IntN(200)) * ms)
			_ = cmd.Process.Signal(syscall.SIGCONT)
		}
	}
}

type soaker struct {
	*testing.T
	data     []byte
	path     string
	listener net.Listener
	dialing  sync.Mutex

	graphs, refused, periods atomic.Int64
}

func soak(t *testing.T) {
	killAfter(t, 4*(*soakLength+hang))
	k := &soaker{T: t, data: randomBytes(100_000)}
	k.path = fileWith(t, k.data).Name()
	var err error
	k.listener, err = net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer k.listener.Close()
	check := leavesNothing(t)

	var all sync.WaitGroup
	var schedulers []*irs.Scheduler
	end := time.Now().Add(*soakLength)
	for i, policy := range []irs.Policy{irs.Remeasure, irs.Evict} {
		cfg := irs.Config{Probation: irs.Probation{Periods: 3}, Monitor: irs.Monitor{Strikes: 4, Policy: policy}, OnEvent: func(irs.Event) {}}
		cfg.Threads.Ordinary = i == 1
		s := open(t, cfg)
		schedulers = append(schedulers, s)
		for j := range 6 {
			all.Go(func() {
				for r := rand.New(rand.NewPCG(*soakSeed, uint64(1+10*i+j))); time.Now().Before(end) && !t.Failed(); {
					k.life(s, r)
				}
			})
		}
	}
	all.Wait()
	for _, s := range schedulers {
		shot := s.Snapshot()
		assert.Empty(t, shot.Graphs)
		for _, r := range shot.Resources {
			assert.True(t, r.Reserved == 0 && r.Free == r.Capacity, "%+v", r)
		}
		require.NoError(t, s.Close())
	}
	check()
	assert.NotZero(t, k.periods.Load())
	var mem runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&mem)
	assert.Less(t, mem.HeapAlloc, uint64(32<<20))
	t.Logf("%d graphs ran %d periods, %d were refused; %d KiB of heap remain", k.graphs.Load(), k.periods.Load(), k.refused.Load(), mem.HeapAlloc>>10)
}

// connect returns the two ends of a connection, which is a socket or not.
func (k *soaker) connect(socket bool) (near, far net.Conn) {
	if !socket {
		return net.Pipe()
	}
	k.dialing.Lock()
	defer k.dialing.Unlock()
	near, err := net.Dial("tcp", k.listener.Addr().String())
	require.NoError(k, err)
	far, err = k.listener.Accept()
	require.NoError(k, errors.Join(err, near.(*net.TCPConn).SetWriteBuffer(4096)))
	return near, far
}

// life takes one graph from admission to its end, by way of a random mishap.
func (k *soaker) life(s *irs.Scheduler, r *rand.Rand) {
	file, err := os.Open(k.path)
	require.NoError(k, err)
	defer file.Close()
	near, far := k.connect(r.IntN(3) > 0)
	defer far.Close()
	defer near.Close()

	ctx, cancel := context.WithTimeout(k.Context(), time.Duration(20+r.IntN(300))*ms)
	defer cancel()
	var app *irs.App
	var inside sync.Mutex
	mishaps := []func(){
		func() {},
		func() { panic("mishap") },
		runtime.Goexit,
		cancel,
		func() { _ = app.Close() },
		func() { _ = far.Close() },
		func() { _ = near.Close() },
		func() { time.Sleep(20 * ms) },
		func() { load.Burn(5 * ms) },
		func() { _ = app.Change(irs.Change{Period: 7 * ms}) },
		runtime.GC,
	}
	which, when, size := r.IntN(len(mishaps)), r.IntN(6), 1+r.IntN(30_000)
	in, out := irs.NewBuffer(size), irs.NewBuffer(size)
	g := irs.NewGraph("soak", time.Duration(1+r.IntN(4))*5*ms, irs.CatchUp(r.IntN(3)))
	read := g.Read("read", file, in)
	filter := g.Compute("filter", time.Duration(r.IntN(4))*300*us, func(j *irs.Job) error {
		inside.Lock()
		defer inside.Unlock()
		if when--; when < 0 {
			mishaps[which]()
		}
		j.Yield()
		_, err := out.Write(in.Bytes())
		return err
	})
	g.Depend(filter, read)
	g.Depend(g.Write("send", near, out), filter)
	g.Depend(g.Compute("beside", 100*us, burning(50*us), irs.Jitter(4*ms)), read)
	if app, err = s.Admit(g); err != nil {
		require.ErrorIs(k, err, irs.ErrRejected)
		k.refused.Add(1)
		return
	}

	var helpers sync.WaitGroup
	var got []byte
	stalled := r.IntN(5) == 0
	if !stalled {
		helpers.Go(func() { got, _ = io.ReadAll(far) })
	}
	if delay := time.Duration(r.IntN(400)) * ms; delay < 100*ms {
		helpers.Go(func() {
			time.Sleep(delay)
			s.Snapshot()
			_ = app.Close()
		})
	}
	err = await(k, start(ctx, app))
	if late := app.Close(); late != nil { // a starved machine can keep a function past Close's second
		k.Logf("mishap %d: %v", which, late)
		returned := make(chan struct{})
		go func() { inside.Lock(); close(returned); inside.Unlock() }()
		await(k, returned)
	}
	_ = near.Close()
	helpers.Wait()

	assert.True(k, bytes.HasPrefix(k.data, got), "what arrived is not the start of the file")
	if err == nil && !stalled && which != 5 {
		assert.Len(k, got, len(k.data), "a clean end lost data")
	}
	k.graphs.Add(1)
	k.periods.Add(app.Stats().Periods)
}
