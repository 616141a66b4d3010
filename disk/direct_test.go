package disk

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"sync"
	"syscall"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/sched"
)

// checkExact makes random reads and writes on an empty file, through tasks and as
// best effort, and holds the file against a slice.
func checkExact(t *testing.T, raw *os.File, f *File) {
	t.Helper()
	const span = 150_000
	random := rand.New(rand.NewPCG(1, 2))
	nearBoundary := func(limit int) int {
		n := random.IntN(limit)
		boundary := n &^ (512<<random.IntN(6) - 1)
		return []int{n, boundary, boundary, boundary + 1, max(boundary-1, 0)}[random.IntN(5)]
	}
	reader, writer := must(f.Reader(span, false)), must(f.Writer(span, false))
	memory, model := alignedBytes(span+1), []byte{}
	for i := range 200 {
		off, asTask := nearBoundary(span*i/200+1), random.IntN(2) == 0
		p := memory[random.IntN(2):][:max(nearBoundary(span>>random.IntN(8)), 1)]
		must(raw.Seek(int64(off), io.SeekStart))
		if random.IntN(2) == 0 {
			copy(p, noise(uint64(i), len(p)))
			model = append(model, make([]byte, max(off+len(p)-len(model), 0))...)
			copy(model[off:], p)
			if asTask {
				require.NoError(t, run(writer, p).Err)
			} else {
				require.Equal(t, len(p), must(f.WriteAt(p, int64(off))))
			}
			require.True(t, bytes.Equal(model, contents(raw)), "after writing %d at %d", len(p), off)
			continue
		}
		want := model[min(off, len(model)):min(off+len(p), len(model))]
		if asTask {
			got := run(reader, p)
			require.Equal(t, off+len(p) >= len(model), errors.Is(got.Err, io.EOF))
			require.EqualValues(t, off+got.N, offset(raw))
			p = p[:got.N]
		} else {
			n, err := f.ReadAt(p, int64(off))
			require.Equal(t, n < len(p), errors.Is(err, io.EOF))
			p = p[:n]
		}
		require.True(t, bytes.Equal(want, p), "reading at %d", off)
	}
}

func bestEffort(f *File, o op) func([]byte, int64) (int, error) {
	if o == opRead {
		return f.ReadAt
	}
	return f.WriteAt
}

func newTask(f *File, o op, size int) sched.Task {
	if o == opRead {
		return must(f.Reader(size, false))
	}
	return must(f.Writer(size, false))
}

func TestUnalignedIOIsExact(t *testing.T) {
	raw := create(t, nil, os.O_RDWR)
	f := must(newScheduler(t, serial).Open(raw))
	must(f.Writer(1, false))
	before := f.Fallback()
	checkExact(t, raw, f)
	assert.Equal(t, before, f.Fallback())
}

func TestLargeSectors(t *testing.T) {
	for _, sector := range []int{4096, 32 << 10} {
		raw := create(t, nil, os.O_RDWR)
		f := (&fake{sector: sector}).open(t, newScheduler(t, serial), raw)
		checkExact(t, raw, f)
		assert.NoError(t, f.Fallback())
	}
}

func TestDirectRefusedAtFirstIO(t *testing.T) {
	for _, first := range []op{opRead, opWrite} {
		raw := create(t, nil, os.O_RDWR)
		m := &fake{before: func(c call) error {
			if c.direct {
				return syscall.EINVAL
			}
			return nil
		}}
		f := m.open(t, newScheduler(t, serial), raw)
		require.NoError(t, f.Fallback())
		_, err := bestEffort(f, first)(noise(1, 8192), 0)
		require.NotErrorIs(t, err, syscall.EINVAL)
		require.ErrorIs(t, f.Fallback(), syscall.EINVAL)
		require.NoError(t, raw.Truncate(0))
		checkExact(t, raw, f)
	}
}

func TestAlignedIOIsNotCopied(t *testing.T) {
	m, p := new(fake), alignedBytes(3*minPiece)
	f := m.open(t, newScheduler(t, serial), create(t, nil, os.O_RDWR))
	must(f.WriteAt(p, 0))
	require.Equal(t, len(p), run(must(f.Reader(len(p), false)), p).N)
	calls := m.taken()
	require.Len(t, calls, 6)
	for _, c := range calls {
		assert.True(t, c.direct)
		assert.Same(t, &p[c.off], &c.data[0])
	}
}

func TestReadAtBehavesAsAReader(t *testing.T) {
	want := noise(1, 700)
	f := must(newScheduler(t, serial).Open(create(t, want, os.O_RDONLY)))
	assert.NoError(t, iotest.TestReader(io.NewSectionReader(f, 0, int64(len(want))), want))
	for _, off := range []int64{-1, math.MaxInt64} {
		_, err := f.ReadAt(make([]byte, 1), off)
		assert.ErrorIs(t, err, fs.ErrInvalid)
	}
	assert.Zero(t, must(f.ReadAt(nil, 0)))
}

func TestNeighboursWriteAtOnce(t *testing.T) {
	const size, writers = 5000, 24
	raw, want := create(t, nil, os.O_WRONLY), noise(1, size*writers)
	f := must(newScheduler(t, parallel).Open(raw))
	for range 5 {
		require.NoError(t, raw.Truncate(0))
		var all sync.WaitGroup
		for i := range writers {
			all.Go(func() { must(f.WriteAt(want[i*size:][:size], int64(i*size))) })
		}
		all.Wait()
		require.True(t, bytes.Equal(want, contents(raw)))
	}
}

func TestFileIsAlwaysAPrefix(t *testing.T) {
	raw, want := create(t, nil, os.O_WRONLY), noise(1, 5*40_001)
	m := &fake{before: func(call) error {
		assert.True(t, bytes.HasPrefix(want, contents(raw)))
		return nil
	}}
	writer := must(m.open(t, newScheduler(t, serial), raw).Writer(40_001, false))
	for i := range 5 {
		require.NoError(t, run(writer, want[i*40_001:][:40_001]).Err)
	}
	assert.Equal(t, want, contents(raw))
}

func TestAppendsLandInOrder(t *testing.T) {
	s, out := newScheduler(t, parallel), create(t, nil, os.O_WRONLY|os.O_APPEND)
	other := must(os.OpenFile(out.Name(), os.O_WRONLY|os.O_APPEND, 0))
	defer other.Close()
	checkRecords(t, s, out, other, other)

	f := must(s.Open(out))
	_, err := f.WriteAt([]byte("x"), 0)
	assert.ErrorContains(t, err, "O_APPEND")

	must(out.Seek(0, io.SeekStart))
	require.NoError(t, run(must(f.Writer(3, true)), []byte("end")).Err)
	assert.True(t, bytes.HasSuffix(contents(out), []byte("end")))
	assert.Len(t, contents(out), int(offset(out)))
}

func TestSyncFollowsTheWriteAndReportsItsError(t *testing.T) {
	var failure error
	m := &fake{before: func(c call) error {
		if c.name == "sync" {
			return failure
		}
		return nil
	}}
	f := m.open(t, newScheduler(t, serial), create(t, nil, os.O_WRONLY))
	syncs := func(durable bool) (at []int) {
		require.NoError(t, run(must(f.Writer(40_001, durable)), noise(1, 40_001)).Err)
		require.Eventually(t, func() bool { return idleFile(f) }, hangGuard, ms)
		calls := m.taken()
		for i, c := range calls {
			if c.name == "sync" {
				at = append(at, i-len(calls))
			}
		}
		return at
	}
	assert.Empty(t, syncs(false))
	assert.Equal(t, []int{-1}, syncs(true))

	failure = syscall.EIO
	got := run(must(f.Writer(10, true)), noise(1, 10))
	assert.ErrorIs(t, got.Err, syscall.EIO)
	assert.ErrorContains(t, got.Err, "sync")
}

func TestErrorKeepsItsErrnoAndEndsOneRequest(t *testing.T) {
	s := newScheduler(t, serial)
	healthy := must(must(s.Open(create(t, noise(1, 100), os.O_RDONLY))).Reader(10, true))
	for o, errno := range map[op]syscall.Errno{opRead: syscall.EIO, opWrite: syscall.ENOSPC} {
		piece := map[op]int{opRead: minPiece, opWrite: maxPiece}[o]
		raw, data := create(t, noise(1, 4*piece), os.O_RDWR), make([]byte, 3*piece)
		f := (&fake{before: func(c call) error {
			if c.name == o.String() && c.off >= int64(piece) {
				return errno
			}
			return nil
		}}).open(t, s, raw)
		got := run(newTask(f, o, len(data)), data)
		assert.ErrorIs(t, got.Err, errno)
		assert.ErrorContains(t, got.Err, raw.Name())
		assert.Equal(t, piece, got.N)
		assert.EqualValues(t, piece, offset(raw), "the rest of the range is given back")

		n, err := bestEffort(f, o)(data, 0)
		assert.ErrorIs(t, err, errno)
		assert.Equal(t, piece, n)
		assert.NoError(t, f.Fallback())
		assert.NoError(t, run(healthy, data[:10]).Err)
	}
}
