//go:build linux && !irs_portable

package disk

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/internal/testutil/frozen"
	"github.com/goirs/go-irs/sched"
)

// inChild runs test in a process of its own, whose limits it may change.
func inChild(t *testing.T, test func(dir string)) {
	if dir := os.Getenv(childEnv); dir != "" {
		test(dir)
		return
	}
	out, err := child(t, t.TempDir()).CombinedOutput()
	require.NoError(t, err, string(out))
	if strings.Contains(string(out), "--- SKIP") {
		t.Skip(string(out))
	}
}

// openOnDevice opens a file whose data is on the device, and not in the page cache alone.
func openOnDevice(t *testing.T, s *Scheduler, dir string, content []byte) *File {
	raw := createIn(t, dir, content, os.O_RDWR)
	require.NoError(t, raw.Sync())
	f := must(s.Open(raw))
	if !f.direct() {
		t.Skipf("the temporary folder has no O_DIRECT: %v", f.Fallback())
	}
	return f
}

// probedSize returns how much of f its probe has read from. Open does not wait long for that.
func probedSize(t *testing.T, f *File) int64 {
	require.Eventually(t, func() bool { return f.dev.model.Load().timed[opRead] }, hangGuard, ms)
	return f.dev.model.Load().readFrom
}

// readTogether has many tasks read all of f at once, and checks what they get.
func readTogether(t *testing.T, s *Scheduler, f *File, want []byte) {
	var all sync.WaitGroup
	for i := range 100 {
		raw, size := must(os.Open(f.name)), 5000+701*i
		reader := must(must(s.Open(raw)).Reader(size, false))
		if i%2 == 0 {
			stream(reader, 20*ms)
		}
		all.Go(func() {
			defer raw.Close()
			got := make([]byte, len(want)+size)
			var r sched.Result
			for n := 0; r.Err == nil; n += r.N {
				r = begin(reader, sched.Request{Deadline: time.Now().Add(time.Second), Unreserved: i%4 == 0, Data: got[n:][:size]})()
			}
			assert.Equal(t, io.EOF, r.Err)
			assert.True(t, bytes.Equal(want, got[:len(want)]))
		})
	}
	all.Wait()
}

func TestManyReadersAtOnce(t *testing.T) {
	s, want := newScheduler(t, Profile{ReadLatency: time.Millisecond, ReadBandwidth: 1e9, Depth: 32, ReadIOPS: 3e4}), noise(1, 200_001)
	f := openOnDevice(t, s, t.TempDir(), want)
	readTogether(t, s, f, want)
}

func TestDirtyPagesAreRead(t *testing.T) {
	s, want := newScheduler(t, parallel), noise(1, 200_001)
	readTogether(t, s, must(s.Open(create(t, want, os.O_RDONLY))), want)
}

// refuse makes a system call fail with EPERM in this process, as a container's filter does.
func refuse(t *testing.T, call uint32) {
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: call, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ERRNO | uint32(unix.EPERM)},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	require.NoError(t, unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
	if _, _, errno := syscall.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_TSYNC, uintptr(unsafe.Pointer(&program))); errno != 0 {
		t.Skipf("no seccomp: %v", errno)
	}
}

func TestWriteBackRefused(t *testing.T) {
	inChild(t, func(dir string) {
		if sysSyncFileRange == 0 {
			t.Skip("needs the number of sync_file_range")
		}
		refuse(t, uint32(sysSyncFileRange))
		raw := createIn(t, dir, nil, os.O_RDWR)
		f := must(newScheduler(t, serial).Open(raw))
		checkExact(t, raw, f)
		assert.ErrorContains(t, f.Fallback(), "sync_file_range")
	})
}

func TestDescriptorsAreSharedAndLeaveTheProgramSome(t *testing.T) {
	inChild(t, func(dir string) {
		require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 128, Max: 128}))
		s := newScheduler(t, parallel)
		first := openOnDevice(t, s, dir, noise(1, 99))
		before := openDescriptors()
		for range 20 {
			must(s.Open(must(os.OpenFile(first.name, os.O_RDWR, 0))))
		}
		if first.id.shared {
			assert.LessOrEqual(t, openDescriptors()-before, 2*20, "the program's own, and one more each")
		}
		var err error
		for i := 0; err == nil; i++ {
			_, err = s.Open(createNamed(t, dir, i, os.O_RDONLY))
		}
		assert.ErrorIs(t, err, syscall.EMFILE)
		for i := range 20 {
			createNamed(t, dir, i, os.O_RDONLY)
		}
	})
}

func TestWritesAreMeasuredBesideTheFile(t *testing.T) {
	inMountNamespace(t, func(string) {
		dir := frozen.Mount(t, 1)[0].Dir
		raw, s := createIn(t, dir, []byte("mine"), os.O_WRONLY), newScheduler(t, Profile{})
		f, before := must(s.Open(raw)), must(raw.Stat())
		descriptors := openDescriptors()
		for syncs, timed := range map[bool]op{false: opWrite, true: opSync} {
			for start := time.Now(); !f.dev.model.Load().timed[timed]; { // a busy machine may outlast the wait
				must(f.Writer(20_000, syncs))
				require.Less(t, time.Since(start), hangGuard)
			}
		}
		assert.Positive(t, f.dev.model.Load().WriteIOPS)
		assert.Equal(t, "mine", string(contents(raw)))
		assert.Equal(t, before.ModTime(), must(raw.Stat()).ModTime())
		assert.Len(t, must(os.ReadDir(dir)), 2, "the file and lost+found")
		assert.Eventually(t, func() bool { return openDescriptors() <= descriptors+diskThreads() }, hangGuard, ms)
	})
}

func TestFullFileSystemIsNotMeasured(t *testing.T) {
	inMountNamespace(t, func(dir string) {
		mountExt4(t, dir, "")
		raw := createIn(t, dir, make([]byte, 5<<20), os.O_WRONLY)
		f := must(newScheduler(t, Profile{}).Open(raw))
		require.NoError(t, run(must(f.Writer(1, false)), []byte{1}).Err)
		assert.ErrorContains(t, f.Fallback(), "the cost of writes is a guess")
		assert.ErrorContains(t, f.Fallback(), "bytes are free")
	})
}

func TestRawDevice(t *testing.T) {
	const size = 8 << 20
	raw := must(os.OpenFile(frozen.Device(t, size), os.O_RDWR, 0))
	defer raw.Close()
	s, want := newScheduler(t, Profile{}), noise(1, 3*70_001)
	f := must(s.Open(raw))
	require.NoError(t, f.Fallback())
	assert.Equal(t, "disk "+filepath.Base(raw.Name()), f.dev.Name())
	assert.EqualValues(t, size, probedSize(t, f))
	assert.EqualValues(t, 12_345, f.locate(12_345).place(12_345))

	writer, reader := must(f.Writer(70_001, true)), must(f.Reader(len(want), false))
	assert.ErrorContains(t, f.Fallback(), "a raw device has no room that is safe to write")
	assert.True(t, bytes.Equal(make([]byte, size), contents(raw)), "measuring wrote nothing")

	start := int64(size - len(want) + 100)
	must(raw.Seek(start, io.SeekStart))
	require.NoError(t, run(writer, want[:70_001]).Err)
	require.NoError(t, run(writer, want[70_001:][:70_001]).Err)
	got := run(writer, want[2*70_001:])
	assert.ErrorIs(t, got.Err, syscall.ENOSPC)
	assert.Equal(t, 70_001-100, got.N)

	must(raw.Seek(start, io.SeekStart))
	data := make([]byte, len(want))
	got = run(reader, data)
	assert.Equal(t, io.EOF, got.Err)
	assert.True(t, bytes.Equal(want[:len(want)-100], data[:got.N]))
}

func mountOverlay(t *testing.T) (merged, upper string) {
	base, merged := frozen.Mount(t, 1)[0].Dir, t.TempDir()
	for _, dir := range []string{"lower", "upper", "work"} {
		require.NoError(t, os.Mkdir(filepath.Join(base, dir), 0o700))
	}
	mountOrSkip(t, "overlay", merged, "overlay", strings.ReplaceAll("lowerdir=@/lower,upperdir=@/upper,workdir=@/work", "@", base))
	return merged, filepath.Join(base, "upper")
}

func TestAppendsOnOverlayfsReachTheDevice(t *testing.T) {
	inMountNamespace(t, func(string) {
		merged, upper := mountOverlay(t)
		f := must(newScheduler(t, parallel).Open(createIn(t, merged, nil, os.O_WRONLY|os.O_APPEND)))
		writer := must(f.Writer(16*4096, false))
		for range 100 {
			require.NoError(t, run(writer, noise(1, 16*4096)).Err)
		}
		require.Eventually(t, func() bool { return idleFile(f) }, hangGuard, ms)
		beneath := must(os.Open(filepath.Join(upper, "file")))
		defer beneath.Close()
		var pages unix.Cachestat_t
		if err := unix.Cachestat(uint(beneath.Fd()), new(unix.CachestatRange), &pages, 0); err != nil {
			t.Skipf("needs cachestat, of Linux 6.5: %v", err)
		}
		assert.Less(t, pages.Dirty, uint64(160), "of 1,600")
		assert.ErrorContains(t, f.Fallback(), "overlayfs")
	})
}

func TestOverlayfsIsReadAheadAndMeasured(t *testing.T) {
	inMountNamespace(t, func(string) {
		merged, _ := mountOverlay(t)
		s, want := newScheduler(t, Profile{}), noise(1, 200_001)
		f := openOnDevice(t, s, merged, want)
		readTogether(t, s, f, want)
		_, size := stream(must(f.Reader(9375, true)), 20*ms).Buffered()
		assert.Positive(t, size, "it reads ahead")
		assert.NoError(t, f.probeWrites())
	})
}
