package disk

import (
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// A call is a system call that a fake is about to make.
type call struct {
	name   string // read, write, append, write back or sync
	data   []byte
	off    int64
	direct bool
	length int64 // of a range
}

// A fake is a real file behind a hook that can delay or fail each call. It plays
// O_DIRECT itself, refusing what is not aligned, so it works on any system.
type fake struct {
	medium
	sector  int
	before  func(call) error
	after   func(call) error // follows a read
	volume  uint64           // added to the real one
	remote  bool             // its version may not be asked in a period
	closing func()
	seeking func() // called before each seek
	extent  func(off int64) (extent, bool)

	mu     sync.Mutex
	calls  []call
	closed chan struct{}

	rewrites atomic.Int64 // stands in for that clock
}

func (m *fake) open(t testing.TB, s *Scheduler, f *os.File) *File {
	t.Helper()
	info := must(f.Stat())
	id := identify(info)
	id.volume += m.volume
	inner, traits, err := openMedium(f, info, id)
	require.NoError(t, err)
	m.medium, m.sector, m.closed = inner, max(m.sector, 512), make(chan struct{})
	traits.sector, traits.memory, traits.block = m.sector, m.sector, max(m.sector, 4096)
	traits.noDirect, traits.awaitsWriteBack, traits.versioned = nil, true, !m.remote
	return must(s.adopt(f.Name(), m, traits, id))
}

func (m *fake) note(c call) error {
	m.mu.Lock()
	m.calls = append(m.calls, c)
	m.mu.Unlock()
	if c.direct && !aligned(c.off|int64(len(c.data))|address(c.data), m.sector) {
		return syscall.EINVAL
	}
	if m.before != nil {
		return m.before(c)
	}
	return nil
}

// taken returns the calls made since it was last called.
func (m *fake) taken() (calls []call) {
	m.mu.Lock()
	defer m.mu.Unlock()
	calls, m.calls = m.calls, nil
	return calls
}

func (m *fake) readAt(p []byte, off int64, direct bool) (int, error) {
	if err := m.note(call{name: "read", data: p, off: off, direct: direct}); err != nil {
		return 0, err
	}
	n, err := m.medium.readAt(p, off, false)
	if m.after != nil && err == nil {
		err = m.after(call{name: "read", data: p, off: off, direct: direct})
	}
	if err != nil {
		return 0, err
	}
	return n, nil
}

func (m *fake) writeAt(p []byte, off int64, direct bool) (int, error) {
	if err := m.note(call{name: "write", data: p, off: off, direct: direct}); err != nil {
		return 0, err
	}
	return m.medium.writeAt(p, off, false)
}

func (m *fake) append(p []byte, seen int64) (int, int64, error) {
	if err := m.note(call{name: "append", data: p}); err != nil {
		return 0, seen, err
	}
	return m.medium.append(p, seen)
}

// version is never recent, as if the clock of the file system had no ticks.
func (m *fake) version() (version, error) {
	v, err := m.medium.version()
	v.recent, v.stamp = false, v.stamp+m.rewrites.Load()
	return v, err
}

func (m *fake) seek(off int64, whence int) (int64, error) {
	if m.seeking != nil {
		m.seeking()
	}
	return m.medium.seek(off, whence)
}

func (m *fake) sync() error      { return m.note(call{name: "sync"}) }
func (*fake) evict(int64, int64) {}

func (m *fake) writeBack(off, n int64, wait bool) error {
	if !wait {
		return nil
	}
	return m.note(call{name: "write back", off: off, length: n})
}

func (m *fake) locate(off int64) (extent, bool) {
	if m.extent == nil {
		return extent{}, false
	}
	return m.extent(off)
}

func (m *fake) close() error {
	if m.closing != nil {
		m.closing()
	}
	close(m.closed)
	return m.medium.close()
}

// A gate holds every call until the test lets it pass.
type gate struct {
	arrived chan call
	pass    chan struct{}
	opening sync.Once
}

func newGate(t testing.TB) *gate {
	g := &gate{arrived: make(chan call, 4096), pass: make(chan struct{})}
	t.Cleanup(g.open)
	return g
}

func (g *gate) hook(c call) error {
	g.arrived <- c
	<-g.pass
	return nil
}

func (g *gate) open() { g.opening.Do(func() { close(g.pass) }) }

func alignedBytes(n int) []byte { return new(bounce).get(n, 1<<16) }
