package disk

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	xfer "github.com/goirs/go-irs/internal/transfer"
	"github.com/goirs/go-irs/sched"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// hangGuard bounds waits for things that must happen.
const hangGuard = 20 * time.Second

// Profiles with pieces of 16 KiB, so that small files exercise splitting.
var (
	serial   = Profile{ReadLatency: 100 * time.Microsecond, ReadBandwidth: 16e6}
	parallel = Profile{ReadLatency: 100 * time.Microsecond, ReadBandwidth: 16e6, Depth: 8}
)

func newScheduler(t testing.TB, p Profile) *Scheduler {
	t.Helper()
	s, err := New(Config{Profile: p})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	return s
}

// noise returns n bytes, none of them zero, so that padding and holes show.
func noise(seed uint64, n int) []byte {
	p := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(p)
	for i := range p {
		p[i] |= 1
	}
	return p
}

func createIn(t testing.TB, dir string, content []byte, flag int) *os.File {
	t.Helper()
	path := filepath.Join(dir, "file")
	require.NoError(t, os.WriteFile(path, content, 0o600))
	f, err := os.OpenFile(path, flag, 0)
	require.NoError(t, err)
	t.Cleanup(func() { _ = f.Close() })
	return f
}

func create(t testing.TB, content []byte, flag int) *os.File {
	t.Helper()
	return createIn(t, t.TempDir(), content, flag)
}

// must unwraps a result that cannot fail unless the test is broken.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func contents(f *os.File) []byte { return must(os.ReadFile(f.Name())) }

// begin starts a request, and returns the function that waits for its result.
func begin(task sched.Task, r sched.Request) (wait func() sched.Result) {
	done := make(chan struct{})
	r.Done = func() { close(done) }
	task.Start(r)
	return func() sched.Result {
		await(done)
		return task.Finish()
	}
}

func await[T any](c <-chan T) T {
	select {
	case v := <-c:
		return v
	case <-time.After(hangGuard):
		panic("the awaited event never came")
	}
}

func soon(data []byte) sched.Request {
	return sched.Request{Deadline: time.Now().Add(time.Second), Data: data}
}

// A streaming is a task that has been told its period.
type streaming interface {
	sched.Task
	xfer.Stream
	xfer.Witness
	xfer.Placed
	xfer.CPUCoster
}

func stream(task sched.Task, period time.Duration) streaming {
	s := task.(streaming)
	if err := s.SetPeriod(period); err != nil {
		panic(err)
	}
	s.Prime()
	return s
}

const allocationSamples = 101

// usualAllocations is a median, since a pool allocates whenever it needs another thread.
func usualAllocations(fn func()) float64 {
	counts := make([]float64, allocationSamples)
	for i := range counts {
		counts[i] = testing.AllocsPerRun(1, fn)
	}
	slices.Sort(counts)
	return counts[len(counts)/2]
}

// idleFile reports whether the device has nothing left to do for f.
func idleFile(f *File) bool {
	f.dev.mu.Lock()
	defer f.dev.mu.Unlock()
	return len(f.pending) == 0
}

func run(task sched.Task, data []byte) sched.Result { return begin(task, soon(data))() }
