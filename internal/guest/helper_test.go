//go:build linux && amd64 && !irs_portable

package guest

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/irs"
)

const (
	ms = time.Millisecond

	// hang is how long a test waits for what must happen.
	hang = 45 * time.Second

	// roleEnv tells a copy of this process what it is for.
	roleEnv = "IRS_GUEST_ROLE"
)

// fixedOverhead keeps the emulator's stalls out of admission.
var fixedOverhead = irs.Config{Overhead: 100 * time.Microsecond}

// again returns a command that runs the current test alone, in a copy of this process that ends with the test.
func again(t *testing.T, role string) *exec.Cmd {
	cmd := exec.Command("/init", "-test.v", "-test.timeout", (2 * hang).String(), "-test.run", regexp.QuoteMeta(t.Name())+"$")
	cmd.Env = append(os.Environ(), roleEnv+"="+role)
	t.Cleanup(func() {
		if cmd.Process != nil {
			_ = cmd.Process.Kill()
		}
	})
	return cmd
}

// requirePass runs a test binary, in which a test must pass and none may be skipped.
func requirePass(t *testing.T, cmd *exec.Cmd) {
	out, err := cmd.CombinedOutput()
	t.Logf("%s", out)
	require.NoError(t, err)
	require.True(t, strings.Contains(string(out), "--- PASS") && !strings.Contains(string(out), "--- SKIP"), "it was not run")
}

// newCgroup returns the descriptor of a new cgroup with the given files.
func newCgroup(t *testing.T, name string, files map[string]string) int {
	dir := filepath.Join(cgroups, "test-"+name)
	require.NoError(t, os.Mkdir(dir, 0o755))
	for file, text := range files {
		require.NoError(t, os.WriteFile(filepath.Join(dir, file), []byte(text), 0))
	}
	fd, err := unix.Open(dir, unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	require.NoError(t, err)
	return fd
}

func cgroupFile(t *testing.T, name string) string {
	return filepath.Join(cgroups, "test-"+filepath.Base(t.Name()), name)
}

func setCgroup(t *testing.T, name, text string) {
	require.NoError(t, os.WriteFile(cgroupFile(t, name), []byte(text), 0))
}

func readCgroup(t *testing.T, name string) string {
	text, err := os.ReadFile(cgroupFile(t, name))
	require.NoError(t, err)
	return string(text)
}

// status returns a field of a thread's proc_pid_status(5), or nothing if it has ended.
func status(dir, field string) string {
	text, _ := os.ReadFile(dir + "/status")
	_, rest, _ := strings.Cut("\n"+string(text), "\n"+field+":\t")
	value, _, _ := strings.Cut(rest, "\n")
	return value
}

// threads returns the allowed CPUs of each of a process's threads whose name begins with prefix.
func threads(pid, prefix string) (cpus []string) {
	dirs, _ := filepath.Glob("/proc/" + pid + "/task/*")
	for _, dir := range dirs {
		if strings.HasPrefix(status(dir, "Name"), prefix) {
			cpus = append(cpus, status(dir, "Cpus_allowed_list"))
		}
	}
	return cpus
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for end := time.Now().Add(hang); !holds(); time.Sleep(50 * ms) {
		require.True(t, time.Now().Before(end), "waited in vain until %s", what)
	}
}

// open returns a scheduler that only reports misses, of which the emulator causes many.
func open(t *testing.T, cfg irs.Config) *irs.Scheduler {
	cfg.Monitor.Policy = irs.Report
	s, err := irs.New(cfg)
	require.NoError(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func graph(cost, period time.Duration, work func(), opts ...irs.GraphOption) *irs.Graph {
	g := irs.NewGraph("loop", period, opts...)
	g.Compute("work", cost, func(*irs.Job) error { work(); return nil })
	return g
}

// A loop is an admitted graph.
type loop struct {
	app  *irs.App
	cpus atomic.Pointer[unix.CPUSet] // that its last call was allowed
}

func startLoop(t *testing.T, s *irs.Scheduler, cost, period time.Duration, work func(), opts ...irs.GraphOption) *loop {
	l := newLoop(t, s, cost, period, work, opts...)
	l.start(t)
	return l
}

// newLoop admits a graph that reserves cost, and calls work if that is not nil.
func newLoop(t *testing.T, s *irs.Scheduler, cost, period time.Duration, work func(), opts ...irs.GraphOption) *loop {
	l := new(loop)
	app, err := s.Admit(graph(cost, period, func() {
		var cpus unix.CPUSet
		_ = unix.SchedGetaffinity(0, &cpus)
		if work != nil {
			work()
		}
		l.cpus.Store(&cpus)
	}, opts...))
	require.NoError(t, err)
	l.app = app
	return l
}

func (l *loop) start(t *testing.T) {
	go l.app.Run(t.Context()) //nolint:errcheck // nextCPUs fails if it ends
}

// nextCPUs waits for a call that it has not yet reported, and returns a digit for each CPU that it was allowed.
func (l *loop) nextCPUs(t *testing.T) (digits string) {
	t.Helper()
	eventually(t, "the function is called", func() bool { return l.cpus.Load() != nil })
	cpus := l.cpus.Swap(nil)
	for cpu := range 8 {
		if cpus.IsSet(cpu) {
			digits += string(rune('0' + cpu))
		}
	}
	return digits
}

// compute uses d of the calling thread's CPU time.
func compute(d time.Duration) {
	for end := platform.CPUTime() + d; platform.CPUTime() < end; {
		continue
	}
}
