//go:build linux && !irs_portable

package disk

import (
	"bufio"
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/internal/testutil/frozen"
	"github.com/goirs/go-irs/sched"
)

var kills = flag.Int("kills", 5, "how often TestKillLeavesWhatWasReported kills the recorders on each file system")

// onEachFileSystem calls test with an empty ext4 and an empty xfs, and their devices.
func onEachFileSystem(t *testing.T, test func(t *testing.T, dir, device string)) {
	if !frozen.Isolate(t) {
		return
	}
	for _, kind := range []string{"ext4", "xfs"} {
		dir, device := t.TempDir(), frozen.Device(t, 320<<20)
		if out, err := exec.Command("mkfs."+kind, "-q", device).CombinedOutput(); err != nil {
			t.Skipf("needs mkfs.%s: %v: %s", kind, err, out)
		}
		mountOrSkip(t, device, dir, kind, "")
		t.Run(kind, func(t *testing.T) { test(t, dir, device) })
	}
}

// A recording is one way to use a Writer.
type recording struct {
	size, flag int
	sync       bool
}

var recordings = []recording{{size: 29_375}, {size: 4096}, {size: 20_000, flag: os.O_APPEND}, {size: 777}, {size: 9375, sync: true}}

// tape is what each recording writes, over and over.
var tape = sync.OnceValue(func() []byte { return noise(1, 1<<22) })

// record is the process that is killed. It prints how many bytes each recording has reported.
func record(t *testing.T, dir string) {
	s := newScheduler(t, solidState)
	for i, r := range recordings {
		f := must(os.OpenFile(filepath.Join(dir, fmt.Sprint(i)), os.O_CREATE|os.O_TRUNC|os.O_WRONLY|r.flag, 0o600))
		writer := stream(must(must(s.Open(f)).Writer(r.size, r.sync)), ms)
		go func() {
			for n := 0; n+r.size <= len(tape()); time.Sleep(100 * time.Microsecond) {
				n += run(writer, tape()[n:][:r.size]).N
				fmt.Println("recorded", i, n)
			}
		}()
	}
	time.Sleep(hangGuard)
}

func TestKillLeavesWhatWasReported(t *testing.T) {
	if dir := os.Getenv(childEnv); dir != "" {
		record(t, dir)
		return
	}
	name := t.Name()
	onEachFileSystem(t, func(t *testing.T, dir, device string) {
		for range *kills {
			cmd := exec.Command(must(os.Executable()), "-test.run=^"+name+"$")
			cmd.Env = append(os.Environ(), childEnv+"="+dir)
			lines := bufio.NewScanner(must(cmd.StdoutPipe()))
			require.NoError(t, cmd.Start())
			reported, left := make([]int, len(recordings)), 1+rand.IntN(400)
			for lines.Scan() {
				var i, n int
				must(fmt.Sscanf(lines.Text(), "recorded %d %d", &i, &n))
				reported[i], left = n, left-1
				if left == 0 {
					require.NoError(t, cmd.Process.Kill())
				}
			}
			require.ErrorContains(t, cmd.Wait(), "killed")

			// Mounting it again shows what reaches the device, and not only the page cache.
			require.NoError(t, unix.Unmount(dir, 0))
			require.NoError(t, unix.Mount(device, dir, filepath.Base(t.Name()), 0, ""))
			for i, n := range reported {
				got, _ := os.ReadFile(filepath.Join(dir, fmt.Sprint(i)))
				require.GreaterOrEqual(t, len(got), n)
				require.True(t, bytes.HasPrefix(tape(), got), "recording %d has a wrong byte, or padding", i)
			}
		}
	})
}

// filled returns a stream of f whose ring is full.
func filled(t *testing.T, f *File, size int) streaming {
	require.Eventually(t, func() bool { return !must(f.version()).recent }, hangGuard, ms)
	s := stream(must(f.Reader(size, false)), 20*ms)
	fill, _ := s.Buffered()
	require.Greater(t, fill, 2*size)
	return s
}

func TestNoStaleBytesHoweverTheFileIsRewritten(t *testing.T) {
	const size, length = 4096, 1 << 18
	onEachFileSystem(t, func(t *testing.T, dir, _ string) {
		s, raw := newScheduler(t, solidState), createIn(t, dir, noise(0, length), os.O_RDWR)
		other := must(os.OpenFile(raw.Name(), os.O_RDWR, 0))
		direct := must(os.OpenFile(raw.Name(), os.O_RDWR|syscall.O_DIRECT, 0))
		mapped := must(unix.Mmap(int(other.Fd()), 0, length, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED))
		defer func() { _, _, _ = unix.Munmap(mapped), other.Close(), direct.Close() }()
		f, want, data := must(s.Open(raw)), alignedBytes(length), make([]byte, size)
		for name, rewrite := range map[string]func(){
			"write":         func() { must(other.WriteAt(want, 0)) },
			"direct write":  func() { must(direct.WriteAt(want, 0)) },
			"WriteAt":       func() { must(f.WriteAt(want, 0)) },
			"mapping":       func() { copy(mapped, want) },
			"mapping again": func() { copy(mapped, want) },
			"truncation":    func() { require.NoError(t, os.WriteFile(raw.Name(), want, 0o600)) },
			"restored time": func() {
				before := must(raw.Stat()).ModTime()
				must(other.WriteAt(want, 0))
				require.NoError(t, os.Chtimes(raw.Name(), before, before))
			},
		} {
			reader := filled(t, f, size)
			require.NoError(t, run(reader, data).Err)
			copy(want, noise(uint64(offset(raw)), length))
			rewrite()
			at := offset(raw)
			require.NoError(t, run(reader, data).Err)
			assert.True(t, bytes.Equal(want[at:][:size], data), name)
		}
	})
}

func TestRecordingLeavesFewPagesInTheCache(t *testing.T) {
	onEachFileSystem(t, func(t *testing.T, dir, _ string) {
		raw := createIn(t, dir, nil, os.O_WRONLY)
		f := must(newScheduler(t, solidState).Open(raw))
		writer, frame := stream(must(f.Writer(20_000, false)), 40*ms), noise(1, 20_000)
		for range 1000 {
			require.NoError(t, run(writer, frame).Err)
		}
		require.Eventually(t, func() bool { return idleFile(f) }, hangGuard, ms)
		var pages unix.Cachestat_t
		if err := unix.Cachestat(uint(raw.Fd()), new(unix.CachestatRange), &pages, 0); err != nil {
			t.Skipf("needs cachestat, of Linux 6.5: %v", err)
		}
		assert.LessOrEqual(t, pages.Dirty, uint64(80), "of 4,883: a batch and a little")
		assert.Less(t, pages.Cache, uint64(1000))
		assert.NoError(t, f.Fallback())
	})
}

// The device's image is on a file system that is too small for it, so write-back fails.
func TestWriteBackErrorReachesTheTaskAndTheProgramsSync(t *testing.T) {
	inMountNamespace(t, func(dir string) {
		small := t.TempDir()
		mountOrSkip(t, "none", small, "tmpfs", "size=16m")
		image := filepath.Join(small, "image")
		require.NoError(t, os.WriteFile(image, nil, 0o600))
		require.NoError(t, os.Truncate(image, 128<<20))
		for _, cmd := range [][]string{{"mkfs.ext4", "-q", "-O", "^has_journal", image}, {"mount", "-o", "loop", image, dir}} {
			if out, err := exec.Command(cmd[0], cmd[1:]...).CombinedOutput(); err != nil {
				t.Skipf("needs %s: %v: %s", cmd[0], err, out)
			}
		}
		t.Cleanup(func() { _ = unix.Unmount(dir, unix.MNT_DETACH) })
		raw := createIn(t, dir, nil, os.O_WRONLY)
		writer := stream(must(must(newScheduler(t, solidState).Open(raw)).Writer(100_000, false)), time.Second)
		var got sched.Result
		for got.Err == nil {
			got = run(writer, tape()[:100_000])
		}
		assert.Less(t, offset(raw), int64(32<<20), "long before the file system is full: %v", got.Err)
		assert.Error(t, raw.Sync())
	})
}
