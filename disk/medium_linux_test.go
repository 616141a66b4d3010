//go:build linux && !irs_portable

package disk

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/internal/testutil/frozen"
	"github.com/goirs/go-irs/sched"
)

// childEnv gives a copy of the test binary the folder in which to play its part.
const childEnv = "IRS_DISK_TEST_CHILD"

func child(t *testing.T, dir string) *exec.Cmd {
	cmd := exec.Command(must(os.Executable()), "-test.run=^"+t.Name()+"$", "-test.v", "-test.timeout=2m")
	cmd.Env = append(os.Environ(), childEnv+"="+dir, "GORACE=atexit_sleep_ms=0")
	return cmd
}

// inMountNamespace runs test in a process with mounts of its own, which vanish
// with it, and gives it an empty folder.
func inMountNamespace(t *testing.T, test func(dir string)) {
	if frozen.Isolate(t) {
		test(t.TempDir())
	}
}

func mountOrSkip(t *testing.T, source, dir, kind, options string) {
	if err := unix.Mount(source, dir, kind, 0, options); err != nil {
		t.Skipf("cannot mount %s: %v", kind, err)
	}
	t.Cleanup(func() { _ = unix.Unmount(dir, unix.MNT_DETACH) })
}

// mountExt4 puts 12 MiB of ext4 with 4 KiB sectors on dir.
func mountExt4(t *testing.T, dir, options string) {
	tool := func(name string, args ...string) string {
		out, err := exec.Command(name, args...).Output()
		if err != nil {
			t.Skipf("needs %s: %v", name, err)
		}
		return strings.TrimSpace(string(out))
	}
	image := filepath.Join(dir, "image")
	require.NoError(t, os.WriteFile(image, make([]byte, 12<<20), 0o600))
	tool("mkfs.ext4", "-q", "-b", "4096", "-J", "size=4", "-E", "nodiscard", image)
	loop := tool("losetup", "--find", "--show", "--sector-size", "4096", image)
	defer tool("losetup", "--detach", loop) // takes effect when the mount goes
	mountOrSkip(t, loop, dir, "ext4", options)
}

func TestDirectRefusedAtOpen(t *testing.T) {
	inMountNamespace(t, func(dir string) {
		mountOrSkip(t, "none", dir, "ramfs", "")
		s, raw := newScheduler(t, Profile{}), createIn(t, dir, nil, os.O_RDWR)
		f := must(s.Open(raw))
		assert.ErrorIs(t, f.Fallback(), syscall.EINVAL)
		assert.Zero(t, must(s.Open(createIn(t, dir, noise(1, 1<<20), os.O_RDWR))).dev.model.Load().readFrom, "the page cache is not probed")
		require.NoError(t, raw.Truncate(0))
		_, mapped := f.medium.locate(0)
		assert.False(t, mapped, "ramfs has no FIEMAP either")
		checkExact(t, raw, f)
	})
}

func TestDirectSilentlyIgnored(t *testing.T) {
	inMountNamespace(t, func(dir string) {
		mountExt4(t, dir, "data=journal")
		raw := createIn(t, dir, nil, os.O_RDWR)
		f := must(newScheduler(t, serial).Open(raw))
		var st unix.Statx_t
		if unix.Statx(0, raw.Name(), 0, unix.STATX_DIOALIGN, &st) != nil || st.Mask&unix.STATX_DIOALIGN == 0 {
			t.Skip("needs Linux 6.1")
		}
		assert.ErrorContains(t, f.Fallback(), "no O_DIRECT")
		checkExact(t, raw, f)
	})
}

func TestSectorsOf4KiB(t *testing.T) {
	inMountNamespace(t, func(dir string) {
		s := newScheduler(t, Profile{})
		elsewhere := must(s.Open(must(os.Open(must(os.Executable())))))
		mountExt4(t, dir, "")
		raw := createIn(t, dir, nil, os.O_RDWR)
		f := must(s.Open(raw))
		require.NoError(t, f.probeWrites()) // a Writer would give up on a slow disk, and report a fallback
		checkExact(t, raw, f)
		assert.NoError(t, f.Fallback())
		_, err := f.medium.readAt(alignedBytes(512), 512, true)
		assert.ErrorIs(t, err, syscall.EINVAL, "the device does refuse small sectors")
		assert.NotSame(t, elsewhere.dev, f.dev)
		assert.Contains(t, f.dev.Name(), "disk loop")
	})
}

func TestFIEMAPGivesTheRealPosition(t *testing.T) {
	inMountNamespace(t, func(dir string) {
		mountExt4(t, dir, "")
		want := noise(1, 1<<16)
		raw := createIn(t, dir, want, os.O_RDWR)
		f := must(newScheduler(t, serial).Open(raw))
		require.NoError(t, raw.Sync())
		loop := must(os.Open("/dev/" + strings.TrimPrefix(f.dev.Name(), "disk ")))
		defer loop.Close()
		got := make([]byte, 100)
		must(loop.ReadAt(got, int64(f.locate(12_345).place(12_345))))
		assert.Equal(t, want[12_345:][:100], got)

		must(raw.WriteAt(want, 1<<20))
		_, mapped := f.medium.locate(1 << 20)
		assert.False(t, mapped, "data that awaits allocation has no position yet")
	})
}

func TestFullDisk(t *testing.T) {
	inMountNamespace(t, func(dir string) {
		mountExt4(t, dir, "")
		s, want := newScheduler(t, serial), noise(1, 13<<20)
		reader := must(must(s.Open(createIn(t, dir, want[:50_000], os.O_RDONLY))).Reader(9375, true))
		out := must(os.Create(filepath.Join(dir, "out")))
		defer out.Close()
		writer := must(must(s.Open(out)).Writer(100_001, false))
		var n int
		var err error
		for err == nil {
			got := run(writer, want[n:][:100_001])
			n, err = n+got.N, got.Err
		}
		assert.ErrorIs(t, err, syscall.ENOSPC)
		assert.True(t, bytes.Equal(want[:n], contents(out)), "the file is exactly what was reported")
		assert.EqualValues(t, n, offset(out))
		assert.NoError(t, run(reader, make([]byte, 9375)).Err)
	})
}

func TestInterruptedCallsAreRepeated(t *testing.T) {
	results := []error{unix.EINTR, unix.EINTR, unix.EIO, nil}
	n, err := retry(func() (int, error) {
		err := results[0]
		results = results[1:]
		return -1, err
	})
	assert.Equal(t, unix.EIO, err)
	assert.Zero(t, n)
}

func flagsOf(f *os.File) (flags int) {
	_ = must(f.SyscallConn()).Control(func(fd uintptr) { flags = must(unix.FcntlInt(fd, unix.F_GETFL, 0)) })
	return flags
}

func TestOwnDescriptor(t *testing.T) {
	s, raw := newScheduler(t, serial), create(t, noise(1, 9999), os.O_RDWR|syscall.O_NONBLOCK)
	if why := must(s.Open(raw)).Fallback(); why != nil {
		t.Skipf("the temporary folder has no O_DIRECT: %v", why)
	}
	direct := must(os.OpenFile(raw.Name(), os.O_RDWR|syscall.O_DIRECT, 0))
	defer direct.Close()
	require.NoError(t, os.Remove(raw.Name()))
	require.NoError(t, os.WriteFile(raw.Name(), []byte("an impostor"), 0o600))

	for i, caller := range []*os.File{raw, direct} {
		flags, want, got := flagsOf(caller), noise(uint64(2+i), 9999), make([]byte, 9999)
		f := must(s.Open(caller))
		must(f.WriteAt(want, 0))
		must(raw.ReadAt(got, 0))
		assert.Equal(t, want, got)
		assert.NoError(t, f.Fallback())
		assert.NotZero(t, must(unix.FcntlInt(uintptr(f.medium.(*descriptors).direct.fd), unix.F_GETFL, 0))&unix.O_DIRECT)
		assert.Equal(t, flags, flagsOf(caller))
	}
}

func TestPartitionsShareTheirDisk(t *testing.T) {
	sys := t.TempDir()
	require.NoError(t, os.MkdirAll(sys+"/devices/sda/sda2", 0o700))
	require.NoError(t, os.MkdirAll(sys+"/dev/block", 0o700))
	require.NoError(t, os.WriteFile(sys+"/devices/sda/sda2/start", []byte("2048\n"), 0o600))
	require.NoError(t, os.Symlink("../../devices/sda", sys+"/dev/block/8:0"))
	require.NoError(t, os.Symlink("../../devices/sda/sda2", sys+"/dev/block/8:2"))
	assert.Equal(t, identity{device: "disk sda"}, identifyIn(sys, "8:0"))
	assert.Equal(t, identity{device: "disk sda", origin: 1 << 20}, identifyIn(sys, "8:2"))
	assert.Equal(t, identity{device: "disk 0:45"}, identifyIn(sys, "0:45"))
}

func TestSparseFileIsNotProbed(t *testing.T) {
	raw := create(t, nil, os.O_RDWR)
	require.NoError(t, raw.Truncate(1<<30))
	assert.Zero(t, must(newScheduler(t, Profile{}).Open(raw)).dev.model.Load().readFrom)
}

func TestPreallocatedSpaceIsNotProbed(t *testing.T) {
	inMountNamespace(t, func(dir string) {
		mountExt4(t, dir, "")
		raw := createIn(t, dir, noise(1, 1<<16), os.O_RDWR)
		require.NoError(t, unix.Fallocate(int(raw.Fd()), 0, 0, 4<<20))
		f := must(newScheduler(t, Profile{}).Open(raw))
		assert.EqualValues(t, 1<<16, probedSize(t, f))
		assert.True(t, f.holes)
		assert.Zero(t, offset(raw))
	})
}

func diskThreads() (n int) {
	for _, path := range must(filepath.Glob("/proc/self/task/*/comm")) {
		if name, _ := os.ReadFile(path); string(name) == "irs-disk\n" {
			n++
		}
	}
	return n
}

func TestManyFilesCostLittleAndCloseLeavesNothing(t *testing.T) {
	const files = 300
	raw := create(t, noise(1, 1<<16), os.O_RDONLY)
	descriptors, procs := len(must(os.ReadDir("/proc/self/fd"))), runtime.GOMAXPROCS(0)
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	s := newScheduler(t, parallel)
	assert.Zero(t, diskThreads())
	must(must(s.Open(raw)).Reader(1, true))
	before, data := heap(), make([]byte, 100)
	var tasks []sched.Task
	for range files {
		reader := must(must(s.Open(raw)).Reader(len(data), true))
		require.NoError(t, run(reader, data).Err)
		tasks = append(tasks, reader)
	}
	assert.Less(t, (heap()-before)/len(tasks), 2000, "bytes for a file and its task")
	assert.LessOrEqual(t, diskThreads(), 2)
	assert.LessOrEqual(t, len(must(os.ReadDir("/proc/self/fd"))), descriptors+2+diskThreads())

	require.NoError(t, s.Close())
	assert.Zero(t, diskThreads())
	assert.Len(t, must(os.ReadDir("/proc/self/fd")), descriptors)
	assert.Equal(t, procs, runtime.GOMAXPROCS(0))
}
