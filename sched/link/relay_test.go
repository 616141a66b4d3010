package link

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"runtime"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/sched"
)

type shouting struct{ *net.TCPConn }

func (s shouting) Write(p []byte) (int, error) { return s.TCPConn.Write(bytes.ToUpper(p)) }

func TestWrapperIsNotBypassed(t *testing.T) {
	f := setUp(t)
	a, b := connect(t, "tcp")
	f.write(f.writer(shouting{a.(*net.TCPConn)}, 5), []byte("hello"))
	assert.Equal(t, "HELLO", string(await(t, collect(b, 5))))
}

func TestWrittenMeansFlushed(t *testing.T) {
	f := setUp(t)
	var dst bytes.Buffer
	f.write(f.writer(bufio.NewWriter(&dst), 5), []byte("hello"))
	assert.Equal(t, "hello", dst.String())

	full := writerFunc(func([]byte) (int, error) { return 0, syscall.ENOSPC })
	r := f.run(f.writer(bufio.NewWriter(full), 5), []byte("hello"))
	assert.ErrorIs(t, r.Err, syscall.ENOSPC)
	assert.Zero(t, r.N)
}

func TestMisbehavingEndpointBecomesAnError(t *testing.T) {
	f := setUp(t)
	for _, c := range []struct {
		call        func([]byte) (int, error)
		read, write string
	}{
		{func([]byte) (int, error) { panic("boom") }, "boom\n\ngoroutine", "relay_test.go"},
		{func([]byte) (int, error) { runtime.Goexit(); return 0, nil }, "runtime.Goexit", "relay_test.go"},
		{func([]byte) (int, error) { return 0, nil }, io.ErrNoProgress.Error(), "short write"},
		{func([]byte) (int, error) { return -1, nil }, "count of -1", "count of -1"},
		{func([]byte) (int, error) { return 5, nil }, "count of 5", "count of 5"},
		{func([]byte) (int, error) { return 0, io.EOF }, "EOF", "destination has ended"},
	} {
		reader, writer := f.reader(readerFunc(c.call), 4, false), f.writer(writerFunc(c.call), 4)
		for range 2 { // the task outlives the fault
			assert.ErrorContains(t, f.run(reader, make([]byte, 4)).Err, c.read)
			assert.ErrorContains(t, f.run(writer, make([]byte, 4)).Err, c.write)
		}
	}
}

func TestAwkwardReaders(t *testing.T) {
	f := setUp(t, 4e6)
	want := string(noise(12_345))
	for _, wrap := range []func(io.Reader) io.Reader{iotest.OneByteReader, iotest.HalfReader, iotest.DataErrReader} {
		task, got := f.reader(wrap(bytes.NewBufferString(want)), 5000, true), ""
		for _, wantErr := range []error{nil, nil, io.EOF} {
			text, err := f.read(task)
			require.Equal(t, wantErr, err)
			got += text
		}
		assert.Equal(t, want, got)
	}
}

// A gate is an endpoint without deadlines, whose calls wait to be let through.
type gate struct {
	entered, open chan struct{}
	bytes.Buffer
	flushes int
}

func newGate() *gate { return &gate{entered: make(chan struct{}, 10), open: make(chan struct{})} }

func (g *gate) pass() *bytes.Buffer {
	g.entered <- struct{}{}
	<-g.open
	return &g.Buffer
}

func (g *gate) Read(p []byte) (int, error)  { return g.pass().Read(p) }
func (g *gate) Write(p []byte) (int, error) { return g.pass().Write(p) }
func (g *gate) Flush()                      { g.flushes++ }

func (f fixture) abandon(g *gate, task *Task, data []byte) {
	result := start(task, data)
	await(f, g.entered)
	task.Cancel()
	require.ErrorIs(f, await(f, result).Err, sched.ErrCanceled)
}

func TestAbandonedWriteLeavesDataAlone(t *testing.T) {
	f, g, data := setUp(t), newGate(), []byte("old")
	task := f.writer(g, 3)
	f.abandon(g, task, data)
	copy(data, "new")
	result := start(task, data)
	f.settle()
	close(g.open)
	require.NoError(t, await(t, result).Err)
	assert.Equal(t, "oldnew", g.String())
	assert.Equal(t, 1, g.flushes, "the abandoned call is not followed up")
}

func TestAbandonedWriteKeepsOtherTasksOut(t *testing.T) {
	f, g := setUp(t), newGate()
	task := f.writer(g, 3)
	f.abandon(g, task, []byte("old"))
	task.Close()
	quitter := f.writer(g, 3)
	start(quitter, []byte("not"))
	f.settle()
	quitter.Close()
	result := start(f.writer(g, 3), []byte("new"))
	f.settle()
	assert.Empty(t, g.entered)
	close(g.open)
	require.NoError(t, await(t, result).Err)
	assert.Equal(t, "oldnew", g.String())
}

func TestAbandonedReadFeedsTheNextRequests(t *testing.T) {
	f, g, data := setUp(t), newGate(), []byte("----")
	g.WriteString("abcd")
	task := f.reader(g, 4, false)
	f.abandon(g, task, data)
	close(g.open)
	for _, want := range []string{"ab", "cd"} {
		half := make([]byte, 2)
		require.NoError(t, f.run(task, half).Err)
		assert.Equal(t, want, string(half))
	}
	assert.Equal(t, "----", string(data))
}

// watchful counts the deadlines set on a connection.
type watchful struct {
	net.Conn
	deadlines atomic.Int32
}

func (w *watchful) SetDeadline(t time.Time) error { return w.SetWriteDeadline(t) }

func (w *watchful) SetWriteDeadline(t time.Time) error {
	w.deadlines.Add(1)
	return w.Conn.SetWriteDeadline(t)
}

func TestTLSSurvivesAStallPastTheDeadline(t *testing.T) {
	f := setUp(t)
	a, b := connect(t, "tls")
	conn, sent, done := &watchful{Conn: a}, noise(flood), make(chan struct{})
	task := f.writer(conn, flood)
	task.Start(sched.Request{Deadline: time.Now(), Data: sent, Done: func() { close(done) }})
	time.Sleep(abandonAfter) // the stall
	assert.True(t, bytes.Equal(sent, await(t, collect(b, flood))))
	await(t, done)
	require.NoError(t, task.Finish().Err)
	task.Close()
	assert.Zero(t, conn.deadlines.Load(), "deadlines are not flow control")
}

func TestInterruptedConnectionIsUsableAgain(t *testing.T) {
	f := setUp(t)
	a, b := connect(t, "net.Pipe")
	task := f.writer(a, 4)
	result := start(task, []byte("abcd"))
	await(t, collect(b, 2))
	task.Cancel()
	assert.Equal(t, 2, await(t, result).N)
	got := collect(b, 2)
	f.write(task, []byte("ef"))
	assert.Equal(t, "ef", string(await(t, got)))
}

// callCounter is middleware that knows how many calls to Write are in progress.
type callCounter struct {
	http.ResponseWriter
	calls atomic.Int32
}

func (c *callCounter) Unwrap() http.ResponseWriter { return c.ResponseWriter }

func (c *callCounter) Write(p []byte) (int, error) {
	c.calls.Add(1)
	defer c.calls.Add(-1)
	return c.ResponseWriter.Write(p)
}

func TestResponseWriterIsFlushedAndLetGo(t *testing.T) {
	for name, http2 := range map[string]bool{"HTTP/1.1": false, "HTTP/2": true} {
		t.Run(name, func(t *testing.T) {
			f, writers, finish := setUp(t), make(chan http.ResponseWriter), make(chan struct{})
			server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				writers <- w
				<-finish
			}))
			server.EnableHTTP2 = http2
			server.StartTLS()
			defer server.Close()
			defer close(finish)
			bodies := make(chan io.ReadCloser, 1)
			go func() {
				if response, err := server.Client().Get(server.URL); assert.NoError(t, err) {
					bodies <- response.Body
				}
			}()

			w := &callCounter{ResponseWriter: await(t, writers)}
			task := f.writer(w, flood)
			f.write(task, []byte("hello"))
			body := await(t, bodies)
			defer body.Close()
			assert.Equal(t, "hello", string(await(t, collect(body, 5))))

			result := start(task, make([]byte, flood))
			await(t, collect(body, 1))
			time.Sleep(abandonAfter) // the stall
			task.Close()
			assert.ErrorIs(t, await(t, result).Err, sched.ErrClosed)
			assert.Zero(t, w.calls.Load(), "the handler may return")
		})
	}
}
