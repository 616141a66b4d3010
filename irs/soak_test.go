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
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/testutil/frozen"
	"github.com/goirs/go-irs/internal/testutil/load"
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
		soak(t, os.Getenv(soakDirEnv))
		return
	}
	superviseSoak(t, t.TempDir(), func(*rand.Rand) {})
}

// TestSoakOnAFreezingDisk also freezes the file system that graphs record to, at times for
// longer than Close waits.
func TestSoakOnAFreezingDisk(t *testing.T) {
	if isChild() {
		soak(t, os.Getenv(soakDirEnv))
		return
	}
	if !frozen.Isolate(t) {
		return
	}
	fs := frozen.Mount(t, 1)[0]
	superviseSoak(t, fs.Dir, func(r *rand.Rand) {
		fs.Freeze()
		defer fs.Thaw()
		time.Sleep(time.Duration(r.IntN(1600)) * ms)
	})
}

const soakDirEnv = "IRS_SOAK_DIR"

// superviseSoak runs the child, which records to dir. Between its stops it calls disturb.
func superviseSoak(t *testing.T, dir string, disturb func(*rand.Rand)) {
	var out bytes.Buffer
	cmd := child(t, *soakLength+2*hang, "-soak", soakLength.String(), "-soak-seed", fmt.Sprint(*soakSeed))
	cmd.Stdout, cmd.Stderr, cmd.Env = &out, &out, append(cmd.Env, soakDirEnv+"="+dir)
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
			disturb(r)
		}
	}
}

type soaker struct {
	*testing.T
	data     []byte
	path     string // of a file that holds data
	dir      string // for recordings
	listener net.Listener
	dialing  sync.Mutex

	graphs, refused, abandoned, periods atomic.Int64
}

func soak(t *testing.T, dir string) {
	killAfter(t, 4*(*soakLength+hang))
	k := &soaker{T: t, data: randomBytes(100_000), dir: dir}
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
		for j, life := range append(slices.Repeat([]func(*irs.Scheduler, *rand.Rand){k.stream}, 5), k.record, k.relay, k.block) {
			all.Go(func() {
				for r := rand.New(rand.NewPCG(*soakSeed, uint64(1+10*i+j))); time.Now().Before(end) && !t.Failed(); {
					life(s, r)
				}
			})
		}
	}
	all.Wait()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "end"), nil, 0o600)) // waits for a thaw
	for _, s := range schedulers {
		shot := s.Snapshot()
		assert.Empty(t, shot.Graphs)
		for _, r := range shot.Resources {
			assert.True(t, r.Reserved == 0 && r.Free == r.Capacity, "%+v", r)
		}
		require.NoError(t, s.Close())
	}
	assert.Eventually(t, func() bool { return len(threads("irs-")) == 0 }, hang, 10*ms)
	check()
	assert.NotZero(t, k.periods.Load())
	var mem runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&mem)
	assert.Less(t, mem.HeapAlloc, uint64(32<<20))
	t.Logf("%d graphs ran %d periods, %d were refused, %d left a task behind; %d KiB of heap remain",
		k.graphs.Load(), k.periods.Load(), k.refused.Load(), k.abandoned.Load(), mem.HeapAlloc>>10)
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

// stream takes one graph from admission to its end, by way of a random mishap.
func (k *soaker) stream(s *irs.Scheduler, r *rand.Rand) {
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
	if app = k.admit(s, g); app == nil {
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
	k.periods.Add(app.Stats().Periods)
}

// admit returns nil if there is no room for g.
func (k *soaker) admit(s *irs.Scheduler, g *irs.Graph) *irs.App {
	app, err := s.Admit(g)
	if err != nil {
		require.ErrorIs(k, err, irs.ErrRejected)
		k.refused.Add(1)
		return nil
	}
	k.graphs.Add(1)
	return app
}

// finish closes an app. It reports false if that has left a task behind, which must be named.
func (k *soaker) finish(app *irs.App) bool {
	closed := make(chan error, 1)
	go func() { closed <- app.Close() }()
	err := await(k, closed)
	k.periods.Add(app.Stats().Periods)
	if err != nil {
		assert.ErrorContains(k, err, `task "`)
		k.abandoned.Add(1)
	}
	return err == nil
}

// record writes to a file whose file system may freeze.
func (k *soaker) record(s *irs.Scheduler, r *rand.Rand) {
	file, err := os.CreateTemp(k.dir, "")
	require.NoError(k, err)
	defer os.Remove(file.Name())
	defer file.Close()
	frame, g := irs.NewBuffer(2000+r.IntN(10_000)), irs.NewGraph("record", 20*ms)
	g.Depend(g.Write("store", file, frame), g.Read("capture", bytes.NewReader(k.data), frame))
	app := k.admit(s, g)
	if app == nil {
		return
	}
	ctx, cancel := context.WithTimeout(k.Context(), time.Duration(20+r.IntN(600))*ms)
	defer cancel()
	ended := await(k, start(ctx, app))
	k.finish(app)
	got, err := os.ReadFile(file.Name())
	require.NoError(k, err)
	if ended == nil {
		assert.True(k, bytes.Equal(k.data, got), "a clean end lost data")
	} else {
		assert.True(k, bytes.HasPrefix(k.data, got), "what was stored is not the start of the data: %v", ended)
	}
}

// relay passes numbers from a triggered graph through a queue to another, and to a goroutine.
// Each arrives in order or is counted as dropped, and the last one always arrives.
func (k *soaker) relay(s *irs.Scheduler, r *rand.Rand) {
	count, burst := 1+r.IntN(60), 1+r.IntN(5)
	middle, out := irs.NewQueue[int](1+r.IntN(8)), irs.NewQueue[int](1+r.IntN(8))
	var asked atomic.Int32
	sent := 0
	source := k.admit(s, single("source", time.Duration(2+r.IntN(8))*ms, 100*us, func(*irs.Job) error {
		for ; sent < int(asked.Load()); sent++ {
			middle.Put(sent + 1)
		}
		return nil
	}, irs.Triggered()))
	if source == nil {
		return
	}
	defer k.finish(source)
	relay := k.admit(s, single("relay", time.Duration(2+r.IntN(8))*ms, time.Duration(r.IntN(2))*100*us, func(*irs.Job) error {
		if n, ok := middle.Take(); ok {
			out.Put(n)
		}
		return nil
	}, irs.Triggered(middle)))
	if relay == nil {
		return
	}
	defer k.finish(relay)

	var all sync.WaitGroup
	defer all.Wait()
	ctx, cancel := context.WithTimeout(k.Context(), hang)
	defer cancel()
	for _, app := range []*irs.App{source, relay} {
		all.Go(func() {
			if errors.Is(app.Run(ctx), irs.ErrRejected) { // it was evicted
				cancel()
			}
		})
	}
	all.Go(func() {
		for n := 1; n <= count; n++ {
			if asked.Add(1); r.IntN(2) == 0 {
				source.Trigger()
			} else {
				source.TriggerAt(time.Now().Add(time.Duration(r.IntN(5000)) * us))
			}
			if n%burst == 0 {
				time.Sleep(3 * ms)
			}
			if r.IntN(20) == 0 {
				_ = relay.Change(irs.Change{Period: time.Duration(2+r.IntN(8)) * ms})
			}
		}
	})
	arrived := int64(0)
	for last := 0; last < count; arrived++ {
		n, err := out.Wait(ctx)
		if err != nil {
			assert.ErrorIs(k, err, context.Canceled, "a wake-up was lost after %d of %d: %+v, %+v", last, count, source.Stats(), relay.Stats())
			return
		}
		assert.Greater(k, n, last)
		last = n
	}
	assert.EqualValues(k, count, arrived+middle.Dropped()+out.Dropped())
}

// block has many functions block at once, at times more than a core has threads, and at times
// until after their apps have closed.
func (k *soaker) block(s *irs.Scheduler, r *rand.Rand) {
	way := inChannel
	if r.IntN(3) == 0 {
		way = inSystemCall
	}
	block, free := way()
	var all sync.WaitGroup
	stubborn := r.IntN(4) == 0
	ctx, cancel := context.WithTimeout(k.Context(), time.Duration(r.IntN(600))*ms)
	defer cancel()
	for range 1 << r.IntN(8) {
		if app := k.admit(s, single("blocks", 100*ms, 10*us, func(*irs.Job) error { block(); return nil })); app != nil {
			all.Go(func() {
				assert.Error(k, app.Run(ctx))
				k.finish(app)
			})
		}
	}
	if <-ctx.Done(); stubborn {
		all.Wait()
	}
	free()
	all.Wait()
	time.Sleep(time.Duration(r.IntN(500)) * ms)
}
