package irs_test

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/disk"
	"github.com/goirs/go-irs/irs"
)

const (
	ms = time.Millisecond
	us = time.Microsecond

	// hang is how long a test waits for what must happen.
	hang = 30 * time.Second
)

// open returns a scheduler that is closed with the test. The disk's profile is given, so that
// admission does not depend on the machine's disk.
func open(tb testing.TB, cfg irs.Config) *irs.Scheduler {
	tb.Helper()
	if cfg.Disk.Profile == (disk.Profile{}) {
		cfg.Disk.Profile = disk.Profile{ReadLatency: 100 * us, ReadBandwidth: 500e6}
	}
	s, err := irs.New(cfg)
	require.NoError(tb, err)
	tb.Cleanup(func() { require.NoError(tb, s.Close()) })
	return s
}

// oneCore is a configuration with a single core, however many the machine has.
func oneCore(tb testing.TB) irs.Config {
	s, err := irs.New(irs.Config{})
	require.NoError(tb, err)
	defer s.Close()
	return irs.Config{CPUs: s.Guarantee().CPUs[:1]}
}

// inBothModes runs a test on one core, with and without preemption.
func inBothModes(t *testing.T, test func(*testing.T, irs.Config)) {
	t.Run("preemptive", func(t *testing.T) { test(t, preemptive(t)) })
	t.Run("cooperative", func(t *testing.T) {
		cfg := oneCore(t)
		cfg.Threads.Ordinary = true
		test(t, cfg)
	})
}

// preemptive skips unless the process may use SCHED_FIFO.
func preemptive(tb testing.TB) irs.Config {
	cfg := oneCore(tb)
	cfg.RequirePreemption = true
	s, err := irs.New(cfg)
	if err != nil {
		tb.Skip(err)
	}
	require.NoError(tb, s.Close())
	return cfg
}

func admit(tb testing.TB, s *irs.Scheduler, g *irs.Graph) *irs.App {
	tb.Helper()
	app, err := s.Admit(g)
	require.NoError(tb, err)
	return app
}

func nothing(*irs.Job) error { return nil }

// single returns a graph of one compute task.
func single(name string, period, cost time.Duration, fn func(*irs.Job) error, opts ...irs.GraphOption) *irs.Graph {
	g := irs.NewGraph(name, period, opts...)
	g.Compute("work", cost, fn)
	return g
}

// times returns a function that calls fn n times, and then ends the run.
func times(n int, fn func(*irs.Job) error) func(*irs.Job) error {
	return func(j *irs.Job) error {
		if n--; n < 0 {
			return io.EOF
		}
		return fn(j)
	}
}

// start runs app on a goroutine, and returns where the result will be.
func start(ctx context.Context, app *irs.App) <-chan error {
	result := make(chan error, 1)
	go func() { result <- app.Run(ctx) }()
	return result
}

func await[T any](tb testing.TB, c <-chan T) (v T) {
	tb.Helper()
	select {
	case v = <-c:
	case <-time.After(hang):
		tb.Fatal("waited in vain")
	}
	return v
}

// gate returns a channel, and a function that closes it however often it is called.
func gate() (<-chan struct{}, func()) {
	c := make(chan struct{})
	return c, sync.OnceFunc(func() { close(c) })
}

// listen has a scheduler's events collected. The function it returns waits for the
// next event of a kind, and passes over others.
func listen(tb testing.TB, cfg *irs.Config) func(irs.EventKind) irs.Event {
	events := make(chan irs.Event, 1<<14)
	cfg.OnEvent = func(e irs.Event) {
		select {
		case events <- e:
		default:
		}
	}
	return func(kind irs.EventKind) irs.Event {
		tb.Helper()
		for end := time.Now().Add(hang); time.Now().Before(end); {
			if e := await(tb, events); e.Kind == kind {
				return e
			}
		}
		tb.Fatalf("no %s event came", kind)
		return irs.Event{}
	}
}

func randomBytes(n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(data)
	return data
}

// fileWith returns a file that holds data, open to read and write at its start.
func fileWith(tb testing.TB, data []byte) *os.File {
	tb.Helper()
	f, err := os.Create(filepath.Join(tb.TempDir(), "data"))
	require.NoError(tb, err)
	tb.Cleanup(func() { _ = f.Close() })
	_, err = f.WriteAt(data, 0)
	require.NoError(tb, err)
	require.NoError(tb, f.Sync())
	return f
}

// pipeline returns the graph read → copy → write.
func pipeline(src io.Reader, dst io.Writer, size int, readOpts ...irs.TaskOption) *irs.Graph {
	in, out := irs.NewBuffer(size), irs.NewBuffer(size)
	g := irs.NewGraph("pipeline", 10*ms)
	load := g.Read("load", src, in, readOpts...)
	filter := g.Compute("filter", 200*us, func(*irs.Job) error {
		_, err := out.Write(in.Bytes())
		return err
	})
	g.Depend(filter, load)
	g.Depend(g.Write("send", dst, out), filter)
	return g
}

const childEnv = "IRS_TEST_CHILD"

// child returns a command that runs the current test alone, in a copy of this process
// for which isChild is true. The copy is killed if it outlasts limit.
func child(t *testing.T, limit time.Duration, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(t.Context(), limit)
	t.Cleanup(cancel)
	self, err := os.Executable()
	require.NoError(t, err)
	cmd := exec.CommandContext(ctx, self, append([]string{"-test.v", "-test.timeout", (limit - 5*time.Second).String(), "-test.run", "^" + t.Name() + "$"}, args...)...)
	cmd.Env = append(os.Environ(), childEnv+"=1", "GORACE=atexit_sleep_ms=0")
	return cmd
}

func isChild() bool { return os.Getenv(childEnv) != "" }

// inOwnProcess is for a test that looks at or changes the whole process.
func inOwnProcess(t *testing.T, test func(*testing.T)) {
	if isChild() {
		test(t)
		return
	}
	out, err := child(t, 2*hang).CombinedOutput()
	require.NoError(t, err, "%s", out)
	if bytes.Contains(out, []byte("--- SKIP")) {
		t.Skipf("%s", out)
	}
	require.Contains(t, string(out), "--- PASS")
}
