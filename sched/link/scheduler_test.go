package link

import (
	"bytes"
	"io"
	"math"
	"net"
	"net/http/httptest"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/sched/schedtest"
)

func TestContract(t *testing.T) {
	type opener func(fixture) *Task
	drained := func(network string) opener {
		return func(f fixture) *Task {
			a, b := connect(f, network)
			go func() { _, _ = io.Copy(io.Discard, b) }()
			return f.writer(a, 100)
		}
	}
	for name, open := range map[string]opener{
		"tcp": drained("tcp"), "udp": drained("udp"), "net.Pipe": drained("net.Pipe"),
		"buffer": func(f fixture) *Task { return f.writer(new(bytes.Buffer), 100) },
		"reader": func(f fixture) *Task {
			return f.reader(readerFunc(func(p []byte) (int, error) { return len(p), nil }), 100, true)
		},
		"socket reader": func(f fixture) *Task {
			a, b := connect(f, "tcp")
			go func() { _, _ = b.Write(make([]byte, 50_000)) }()
			return f.reader(a, 100, true)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := setUp(t).Scheduler
			schedtest.Run(t, func(t *testing.T) (sched.Task, []byte) {
				task := open(fixture{t, s})
				t.Cleanup(task.Close)
				return task, make([]byte, 100)
			})
		})
	}
}

func TestBadBandwidthIsRefused(t *testing.T) {
	for _, bandwidth := range []float64{0, -1, 0.5, 1e16, math.NaN(), math.Inf(1)} {
		_, err := New(Config{Bandwidth: map[string]float64{"uplink": bandwidth}})
		assert.ErrorContains(t, err, `link "uplink" has a bandwidth`)
	}
	_, err := New(Config{Bandwidth: map[string]float64{"": 1e6}})
	assert.ErrorContains(t, err, "no name")
}

func TestEndpointPicksTheResource(t *testing.T) {
	s, err := New(Config{})
	require.NoError(t, err)
	defer s.Close()
	conn, _ := connect(t, "net.Pipe")
	for _, c := range []struct {
		link string
		dst  io.Writer
		name string
		cost time.Duration
	}{
		{"", conn, "link default", 8 * time.Millisecond},
		{"", httptest.NewRecorder(), "link default", 8 * time.Millisecond},
		{Default, io.Discard, "link default", 8 * time.Millisecond},
		{"", new(bytes.Buffer), "local I/O", 500 * time.Microsecond},
	} {
		task, err := s.Writer(c.link, c.dst, 1e6)
		require.NoError(t, err)
		assert.Equal(t, c.name, task.Resource().Name())
		assert.Equal(t, c.cost, task.Cost())
	}
}

func TestBadEndpointIsRefused(t *testing.T) {
	f := setUp(t)
	closedConn, _ := connect(t, "tcp")
	r, closedPipe, err := os.Pipe()
	require.NoError(t, err)
	closeLater(t, r)
	require.NoError(t, closedConn.Close())
	require.NoError(t, closedPipe.Close())
	udp, unconnected := connect(t, "udp")

	for _, c := range []struct {
		link string
		dst  io.Writer
		size int
		want string
	}{
		{"uplink", io.Discard, 1, `no link "uplink"`},
		{"", nil, 1, "nil"},
		{"", (*net.TCPConn)(nil), 1, "nil"},
		{"", io.Discard, 0, "not positive"},
		{"", closedConn, 1, "connection is closed"},
		{"", &net.TCPConn{}, 1, "connection is closed"},
		{"", closedPipe, 1, "file is closed"},
		{"", wrapped{unconnected}, 1, "no peer"},
		{"", udp, 65508, "more than the 65507"},
		{"", wrapped{udp}, 65508, "more than the 65507"},
	} {
		_, err := f.Writer(c.link, c.dst, c.size)
		assert.ErrorContains(t, err, c.want)
	}
}

func TestEmptyAndOversizedRequests(t *testing.T) {
	f := setUp(t)
	task := f.writer(writerFunc(func([]byte) (int, error) { panic("nothing is to be sent") }), 4)
	result := start(task, nil)
	require.Len(t, result, 1, "an empty write completes at once")
	assert.NoError(t, (<-result).Err)
	assert.ErrorContains(t, f.run(task, make([]byte, 5)).Err, "exceeds the 4 reserved")
}

func TestCloseEndsRequestsAndRefusesMore(t *testing.T) {
	f := setUp(t)
	a, b := connect(t, "tcp")
	task := f.reader(a, 1, false)
	result := start(task, make([]byte, 1))
	f.settle()
	var closers sync.WaitGroup
	for range 2 {
		closers.Go(f.Close)
		closers.Go(task.Close)
	}
	closers.Wait()
	require.Len(t, result, 1)
	assert.ErrorIs(t, (<-result).Err, sched.ErrClosed)
	assert.ErrorIs(t, f.run(task, make([]byte, 1)).Err, sched.ErrClosed)
	_, err := f.Writer("", a, 1)
	assert.ErrorIs(t, err, sched.ErrClosed)

	_, err = b.Write([]byte("still open"))
	require.NoError(t, err)
	assert.Equal(t, "still open", string(await(t, collect(a, 10))))
}

func TestCloseFromInside(t *testing.T) {
	t.Run("Done", func(t *testing.T) {
		f := setUp(t)
		task, done := f.writer(io.Discard, 1), make(chan struct{})
		task.Start(sched.Request{Data: []byte{0}, Done: func() { task.Close(); f.Close(); close(done) }})
		await(t, done)
		assert.ErrorIs(t, f.run(task, []byte{0}).Err, sched.ErrClosed)
	})
	t.Run("Write", func(t *testing.T) {
		f := setUp(t)
		task := f.writer(writerFunc(func(p []byte) (int, error) { f.Close(); return len(p), nil }), 1)
		assert.ErrorIs(t, f.run(task, []byte{0}).Err, sched.ErrClosed)
	})
}

func TestCloseRacesWithNewTasks(t *testing.T) {
	for range 20 {
		f := setUp(t)
		var all sync.WaitGroup
		for range 4 {
			all.Go(func() {
				task, err := f.Writer("", new(bytes.Buffer), 1)
				for err == nil {
					err = (<-start(task, []byte{0})).Err
				}
				assert.ErrorIs(t, err, sched.ErrClosed)
			})
		}
		f.settle()
		f.Close()
		all.Wait()
	}
}

// cycle returns a function that runs one request of task.
func cycle(task *Task) func() {
	done := make(chan struct{}, 1)
	r := sched.Request{Deadline: time.Now().Add(time.Hour), Data: make([]byte, task.endpoint.Size), Done: func() { done <- struct{}{} }}
	return func() {
		task.Start(r)
		<-done
	}
}

func TestSteadyStateDoesNotAllocate(t *testing.T) {
	for _, network := range []string{"tcp", "udp", "net.Pipe"} {
		f := setUp(t)
		a, b := connect(t, network)
		write, reader, read := cycle(f.writer(a, 1000)), f.reader(b, 1000, true), make(chan struct{}, 1)
		r := sched.Request{Data: make([]byte, 1000), Done: func() { read <- struct{}{} }}
		assert.Zero(t, testing.AllocsPerRun(200, func() {
			reader.Start(r)
			write()
			<-read
		}), network)
		assert.Equal(t, 1000, reader.Finish().N)
	}
}
