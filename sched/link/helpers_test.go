package link

import (
	"crypto/tls"
	"io"
	"math/rand/v2"
	"net"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/goirs/go-irs/sched"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// hang is how long an event may take before it counts as never coming.
const hang = 30 * time.Second

// flood is more than the kernel buffers for a connection that nobody reads.
const flood = 16 << 20

// A fixture is a scheduler with a link named "fast", whose tasks close with the
// test.
type fixture struct {
	testing.TB
	*Scheduler
}

func setUp(t testing.TB, bandwidth ...float64) fixture {
	s, err := New(Config{Bandwidth: map[string]float64{"fast": 1e10, Default: append(bandwidth, 1e10)[0]}})
	require.NoError(t, err)
	t.Cleanup(s.Close)
	return fixture{t, s}
}

func (f fixture) writer(dst io.Writer, size int) *Task {
	task, err := f.Writer(Default, dst, size)
	require.NoError(f, err)
	return task
}

func (f fixture) reader(src io.Reader, size int, fill bool) *Task {
	task, err := f.Reader(Default, src, size, fill)
	require.NoError(f, err)
	return task
}

// start makes a request that is due in a minute.
func start(task *Task, data []byte) <-chan sched.Result {
	result := make(chan sched.Result, 1)
	task.Start(sched.Request{Deadline: time.Now().Add(time.Minute), Data: data, Done: func() { result <- task.Finish() }})
	return result
}

func await[T any](t testing.TB, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(hang):
		require.FailNow(t, "hung")
		panic("unreachable")
	}
}

func (f fixture) run(task *Task, data []byte) sched.Result {
	f.Helper()
	return await(f, start(task, data))
}

func (f fixture) write(task *Task, data []byte) {
	f.Helper()
	r := f.run(task, data)
	require.NoError(f, r.Err)
	require.Equal(f, len(data), r.N)
}

func (f fixture) read(task *Task) (string, error) {
	f.Helper()
	data := make([]byte, task.endpoint.Size)
	r := f.run(task, data)
	return string(data[:r.N]), r.Err
}

// settle returns once the default link has done all it can for the requests
// started so far: it serves one that is due after them.
func (f fixture) settle() { f.onDriver(time.Now().Add(time.Hour), func() {}) }

// together makes the driver see everything that starts does at once.
func (f fixture) together(starts func()) { f.onDriver(time.Time{}, starts) }

// onDriver calls fn from the Done of a request that the link's thread serves,
// as it does any that is started from a Done.
func (f fixture) onDriver(deadline time.Time, fn func()) {
	task, done := f.writer(io.Discard, 1), make(chan struct{})
	defer task.Close()
	task.Start(sched.Request{Deadline: deadline, Data: []byte{0}, Done: func() {
		task.Start(sched.Request{Deadline: deadline, Data: []byte{0}, Done: func() { fn(); close(done) }})
	}})
	await(f, done)
}

func noise(n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

// collect reads n bytes, or up to an error.
func collect(r io.Reader, n int) <-chan []byte {
	c := make(chan []byte, 1)
	go func() {
		data := make([]byte, n)
		n, _ := io.ReadFull(r, data)
		c <- data[:n]
	}()
	return c
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// wrapped hides a connection's type.
type wrapped struct{ net.Conn }

// eachStream runs a test on every kind of stream. What is written to w comes
// out of r.
func eachStream(t *testing.T, test func(f fixture, w io.WriteCloser, r io.ReadCloser)) {
	for _, kind := range []string{"tcp", "unix", "tls", "net.Pipe", "os.Pipe"} {
		t.Run(kind, func(t *testing.T) {
			if kind != "os.Pipe" {
				w, r := connect(t, kind)
				test(setUp(t), w, r)
				return
			}
			r, w, err := os.Pipe()
			require.NoError(t, err)
			closeLater(t, r, w)
			test(setUp(t), w, r)
		})
	}
}

func closeLater(t testing.TB, all ...io.Closer) {
	for _, c := range all {
		t.Cleanup(func() { _ = c.Close() })
	}
}

// connect returns the dialing end and the listening end of a local connection.
func connect(t testing.TB, network string) (a, b net.Conn) {
	switch network {
	case "net.Pipe":
		a, b = net.Pipe()
		closeLater(t, a, b)
		return a, b
	case "tls":
		return connectTLS(t)
	}
	address := "127.0.0.1:0"
	if network != "tcp" && network != "udp" {
		dir, err := os.MkdirTemp("", "link") // a test's own is too long for a socket
		require.NoError(t, err)
		t.Cleanup(func() { _ = os.RemoveAll(dir) })
		address = filepath.Join(dir, "s")
	}
	if network == "udp" || network == "unixgram" {
		listener, err := net.ListenPacket(network, address)
		require.NoError(t, err)
		a, err = net.Dial(network, listener.LocalAddr().String())
		require.NoError(t, err)
		closeLater(t, a, listener)
		return a, listener.(net.Conn)
	}
	listener, err := net.Listen(network, address)
	if err != nil && network == "unixpacket" {
		t.Skip("this system has no SOCK_SEQPACKET:", err)
	}
	require.NoError(t, err)
	defer listener.Close()
	a, err = net.Dial(network, listener.Addr().String())
	require.NoError(t, err)
	b, err = listener.Accept()
	require.NoError(t, err)
	closeLater(t, a, b)
	return a, b
}

func connectTLS(t testing.TB) (a, b net.Conn) {
	issuer := httptest.NewTLSServer(nil) // for its certificate
	issuer.Close()
	a, b = connect(t, "tcp")
	client := tls.Client(a, &tls.Config{InsecureSkipVerify: true})
	server := tls.Server(b, &tls.Config{Certificates: issuer.TLS.Certificates, SessionTicketsDisabled: true})
	shaken := make(chan error, 1)
	go func() { shaken <- server.Handshake() }()
	require.NoError(t, client.Handshake())
	require.NoError(t, await(t, shaken))
	return client, server
}
