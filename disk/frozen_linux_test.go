//go:build linux && !irs_portable

package disk

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/testutil/frozen"
	"github.com/goirs/go-irs/sched"
)

func openDescriptors() int { return len(must(os.ReadDir("/proc/self/fd"))) }
func allThreads() int      { return len(must(os.ReadDir("/proc/self/task"))) }

func createNamed(t *testing.T, dir string, name int, flag int) *os.File {
	f := must(os.OpenFile(filepath.Join(dir, fmt.Sprint(name)), os.O_CREATE|flag, 0o600))
	t.Cleanup(func() { _ = f.Close() })
	return f
}

func TestFrozenFileSystem(t *testing.T) {
	if !frozen.Isolate(t) {
		return
	}
	const writers, size = 300, 20_001
	disk, want := frozen.Mount(t, 2), noise(1, size)
	clips := []*os.File{createIn(t, disk[0].Dir, want, os.O_RDONLY), createIn(t, disk[1].Dir, want, os.O_RDONLY)}
	other := createNamed(t, disk[1].Dir, 0, os.O_WRONLY)
	var outs []*os.File
	for i := range writers {
		outs = append(outs, createNamed(t, disk[0].Dir, i, []int{os.O_WRONLY, os.O_WRONLY | os.O_APPEND}[i%2]))
	}
	descriptors := openDescriptors()

	s := must(New(Config{}))
	var files []*File
	var tasks []sched.Task
	for i, out := range outs {
		files = append(files, must(s.Open(out)))
		tasks = append(tasks, must(files[i].Writer(size, i%10 == 0)))
	}
	disk[0].Freeze()
	defer disk[0].Thaw()
	var stuck sync.WaitGroup
	for i, task := range tasks {
		done := make(chan struct{})
		task.Start(sched.Request{Deadline: time.Now(), Unreserved: i%3 == 0, Data: want, Done: func() { close(done) }})
		stuck.Go(func() { <-done })
		stuck.Go(func() { _, _ = files[0].WriteAt(want, 0) })
	}

	// Readers of both partitions go on, as does a writer on the other.
	writer, data := must(must(s.Open(other)).Writer(size, true)), make([]byte, size)
	for _, clip := range clips {
		f := must(s.Open(clip))
		require.Same(t, files[0].dev, f.dev)
		reader := must(f.Reader(size, true))
		for range 20 {
			require.NoError(t, run(reader, data).Err)
			require.Equal(t, want, data)
			require.Equal(t, size, must(f.ReadAt(data, 0)))
			require.NoError(t, run(writer, data).Err)
		}
	}
	assert.Less(t, allThreads(), 100)
	made := make(chan error)
	go func() {
		for _, f := range files {
			_, err := f.Writer(size, false)
			made <- err
		}
	}()
	for range files {
		require.NoError(t, await(made), "a file with a stuck write takes another task")
	}

	closed := make(chan error)
	go func() { closed <- s.Close() }()
	err := await(closed)
	assert.ErrorIs(t, err, os.ErrDeadlineExceeded)
	assert.ErrorContains(t, err, disk[0].Dir)
	assert.NotContains(t, err.Error(), disk[1].Dir)

	disk[0].Thaw()
	stuck.Wait()
	for start := time.Now(); diskThreads() > 0 || openDescriptors() > descriptors; time.Sleep(ms) {
		require.Less(t, time.Since(start), hangGuard, "%d threads and %d descriptors are left", diskThreads(), openDescriptors()-descriptors)
	}
	for i, task := range tasks[1:] {
		assert.True(t, bytes.Equal(want[:task.Finish().N], contents(outs[i+1])))
	}
}

func TestMeasuringAFrozenFileSystem(t *testing.T) {
	if !frozen.Isolate(t) {
		return
	}
	disk := frozen.Mount(t, 2)
	raw, s := createIn(t, disk[0].Dir, noise(1, 1<<20), os.O_RDWR), must(New(Config{}))
	disk[0].Freeze()
	defer disk[0].Thaw()
	opened := make(chan *File)
	for range 20 {
		go func() {
			f := must(s.Open(raw))
			must(f.Writer(1, true))
			opened <- f
		}()
	}
	for range 20 {
		assert.ErrorContains(t, await(opened).Fallback(), "has not answered")
	}
	elsewhere := must(s.Open(createIn(t, disk[1].Dir, nil, os.O_WRONLY)))
	require.NoError(t, run(must(elsewhere.Writer(1, false)), []byte{1}).Err)
	assert.ErrorContains(t, s.Close(), "measurement of the disk has not returned")
	disk[0].Thaw()
	for start := time.Now(); diskThreads() > 0; time.Sleep(ms) {
		require.Less(t, time.Since(start), hangGuard)
	}
}

func TestClosingADeletedFileOnAFrozenFileSystem(t *testing.T) {
	if !frozen.Isolate(t) {
		return
	}
	disk, s := frozen.Mount(t, 1)[0], newScheduler(t, parallel)
	var files []*File
	for i := range 200 {
		raw := createNamed(t, disk.Dir, i, os.O_WRONLY)
		must(raw.Write([]byte{1}))
		files = append(files, must(s.Open(raw)))
		require.NoError(t, os.Remove(raw.Name()))
		require.NoError(t, raw.Close())
	}
	disk.Freeze()
	defer disk.Thaw()
	closed := make(chan error)
	for _, f := range files {
		go func() { closed <- f.Close() }()
		if err := await(closed); err != nil {
			require.ErrorContains(t, err, "a close has not returned")
		}
	}
	assert.Less(t, allThreads(), 50)
}
