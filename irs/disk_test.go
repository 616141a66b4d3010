//go:build linux && !irs_portable

package irs_test

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/disk"
	"github.com/goirs/go-irs/internal/testutil/frozen"
	"github.com/goirs/go-irs/irs"
)

func fileIn(t *testing.T, dir, name string, content []byte) *os.File {
	path := filepath.Join(dir, name)
	require.NoError(t, os.WriteFile(path, content, 0o600))
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	require.NoError(t, err)
	t.Cleanup(func() { _ = f.Close() })
	return f
}

func TestGraphsGoOnBesideAFrozenFileSystem(t *testing.T) {
	if !frozen.Isolate(t) {
		return
	}
	const size = 1000
	fs, clip := frozen.Mount(t, 2), randomBytes(20*size)
	s, err := irs.New(irs.Config{
		Overhead: 10 * us, Monitor: irs.Monitor{Policy: irs.Report},
		Disk: disk.Config{Profile: disk.Profile{ReadLatency: 20 * us, ReadBandwidth: 1e9, Depth: 8}},
	})
	require.NoError(t, err)
	var recorders []*irs.App
	for i := range 20 {
		out, frame := fileIn(t, fs[0].Dir, fmt.Sprint(i), nil), irs.NewBuffer(size)
		g := irs.NewGraph(fmt.Sprint("recorder ", i), 50*ms)
		g.Depend(g.Write("record", out, frame), g.Compute("capture", 10*us, func(*irs.Job) error {
			_, err := frame.Write(clip[:size])
			return err
		}))
		recorders = append(recorders, admit(t, s, g))
	}
	// The bystander reads the frozen file system, and writes to the other one of its disk.
	in, out := fileIn(t, fs[0].Dir, "clip", clip), fileIn(t, fs[1].Dir, "copy", nil)

	fs[0].Freeze()
	defer fs[0].Thaw()
	var runs []<-chan error
	for _, app := range recorders {
		runs = append(runs, start(t.Context(), app))
	}
	for _, app := range recorders {
		require.Eventually(t, func() bool { return app.Stats().Overdue > 0 }, hang, ms)
	}
	frame, g := irs.NewBuffer(size), irs.NewGraph("bystander", 20*ms)
	g.Depend(g.Write("store", out, frame), g.Read("load", in, frame))
	require.NoError(t, await(t, start(t.Context(), admit(t, s, g))))
	got, err := os.ReadFile(out.Name())
	require.NoError(t, err)
	assert.Equal(t, clip, got)

	closed := make(chan error, 1)
	go func() { closed <- s.Close() }()
	err = await(t, closed)
	assert.ErrorContains(t, err, `task "record"`)
	assert.ErrorContains(t, err, fs[0].Dir)
	for _, run := range runs {
		assert.Error(t, await(t, run))
	}

	fs[0].Thaw()
	assert.Eventually(t, func() bool {
		names, _ := filepath.Glob("/proc/self/task/*/comm")
		for _, path := range names {
			if name, _ := os.ReadFile(path); string(name) == "irs-disk\n" {
				return false
			}
		}
		return true
	}, hang, 10*ms, "the disk's threads are given back")
}

func TestSeekNearAReleaseIsKept(t *testing.T) {
	const size = 9375
	clip, frames := randomBytes(20_000), make(chan []byte)
	in, frame := fileIn(t, t.TempDir(), "clip", clip), irs.NewBuffer(size)
	g := irs.NewGraph("player", 4*ms)
	g.Depend(g.Compute("play", 100*us, func(j *irs.Job) error {
		select {
		case frames <- bytes.Clone(frame.Bytes()[:64]):
		case <-j.Context().Done():
		}
		return nil
	}), g.Read("read", in, frame, irs.Loop()))
	start(t.Context(), admit(t, open(t, irs.Config{}), g))
	for i := range 100 {
		time.Sleep(rand.N(4 * ms))
		to := rand.IntN(len(clip) - 64)
		_, err := in.Seek(int64(to), io.SeekStart)
		require.NoError(t, err)
		want, got := clip[to:][:64], await(t, frames)
		if !bytes.Equal(want, got) { // that period had read before the seek
			got = await(t, frames)
		}
		require.Equal(t, want, got, "seek %d", i)
	}
}

func TestGraphOnARawDevice(t *testing.T) {
	device, err := os.OpenFile(frozen.Device(t, 1<<20), os.O_RDWR, 0)
	require.NoError(t, err)
	defer device.Close()
	s, want := open(t, irs.Config{}), randomBytes(50_001)
	app := admit(t, s, pipeline(bytes.NewReader(want), device, 9375))
	require.NoError(t, app.Run(t.Context()))
	assert.Equal(t, "disk "+filepath.Base(device.Name()), app.Stats().Tasks[2].Resource)
	got := make([]byte, len(want))
	_, err = device.ReadAt(got, 0)
	require.NoError(t, err)
	assert.Equal(t, want, got)
}
