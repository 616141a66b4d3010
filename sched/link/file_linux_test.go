//go:build linux && !irs_portable

package link

import (
	"bytes"
	"io"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/sched"
)

func isNonBlocking(t testing.TB, c any) (set bool) {
	raw, err := c.(syscall.Conn).SyscallConn()
	require.NoError(t, err)
	require.NoError(t, raw.Control(func(fd uintptr) { set = nonBlocking(int(fd)) }))
	return set
}

func TestSocketStaysNonBlocking(t *testing.T) {
	for _, network := range []string{"tcp", "udp", "unix"} {
		f := setUp(t)
		a, _ := connect(t, network)
		task := f.writer(a, 1)
		f.write(task, []byte{0})
		assert.NotEqual(t, viaRelay, task.endpoint.kind)
		assert.True(t, isNonBlocking(t, a))
	}
}

// A named pipe refuses RWF_NOWAIT, so it is the one that needs a relay.
func TestBlockingPipesStallNobodyAndStayBlocking(t *testing.T) {
	name := filepath.Join(t.TempDir(), "fifo")
	require.NoError(t, unix.Mkfifo(name, 0o600))
	fifo, err := os.OpenFile(name, os.O_RDWR, 0)
	require.NoError(t, err)
	r, w, err := os.Pipe()
	require.NoError(t, err)
	closeLater(t, fifo, r, w)

	for _, ends := range [][2]*os.File{{w, r}, {fifo, fifo}} {
		f, sent := setUp(t), noise(1<<20)
		task := f.writer(ends[0], len(sent))
		require.NoError(t, unix.SetNonblock(int(ends[0].Fd()), false))
		result := start(task, sent)
		f.settle()
		assert.True(t, bytes.Equal(sent, await(t, collect(ends[1], len(sent)))))
		require.NoError(t, await(t, result).Err)
		assert.False(t, isNonBlocking(t, ends[0]))
	}
}

func TestBrokenPipeKeepsItsErrnoAndRaisesNoSignal(t *testing.T) {
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, unix.SIGPIPE, unix.SIGWINCH)
	defer signal.Stop(signals)
	f := setUp(t)
	a, b := connect(t, "unix")
	r, w, err := os.Pipe()
	require.NoError(t, err)
	closeLater(t, w)
	for dst, peer := range map[io.Writer]io.Closer{a: b, w: r} {
		require.NoError(t, peer.Close())
		assert.ErrorIs(t, f.run(f.writer(dst, 1), []byte{0}).Err, unix.EPIPE)
	}
	f.Close()
	require.NoError(t, unix.Kill(os.Getpid(), unix.SIGWINCH)) // would arrive after a SIGPIPE
	assert.Equal(t, unix.SIGWINCH, await(t, signals))
}

func TestResetKeepsItsErrno(t *testing.T) {
	f := setUp(t)
	a, b := connect(t, "tcp")
	result := start(f.reader(a, 1, false), make([]byte, 1))
	require.NoError(t, b.(*net.TCPConn).SetLinger(0))
	require.NoError(t, b.Close())
	assert.ErrorIs(t, await(t, result).Err, unix.ECONNRESET)
}

func TestWrongModeIsRefused(t *testing.T) {
	f := setUp(t)
	r, w, err := os.Pipe()
	require.NoError(t, err)
	dir, err := os.Open(t.TempDir())
	require.NoError(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	listening, err := listener.(*net.TCPListener).File()
	require.NoError(t, err)
	closeLater(t, r, w, dir, listener, listening)
	halfClosed, _ := connect(t, "tcp")
	require.NoError(t, halfClosed.(*net.TCPConn).CloseWrite())
	unixgram, _ := connect(t, "unixgram")

	for dst, want := range map[io.Writer]string{r: "reading only", halfClosed: "shut down", unixgram: "one datagram"} {
		_, err := f.Writer("", dst, 1<<30)
		assert.ErrorContains(t, err, want)
	}
	for src, want := range map[io.Reader]string{w: "writing only", dir: "directory", listening: "listener"} {
		_, err := f.Reader("", src, 1, false)
		assert.ErrorContains(t, err, want)
	}
}

func TestLargestDatagramsGoThrough(t *testing.T) {
	f := setUp(t)
	for network, size := range map[string]int{"udp": maxUDP4, "unixgram": 2*8192 - unixOverhead} {
		w, r := connect(t, network)
		if c, ok := w.(*net.UnixConn); ok {
			require.NoError(t, c.SetWriteBuffer(8192)) // the kernel doubles it
		}
		f.write(f.writer(w, size), noise(size))
		f.expect(f.reader(r, size, false), string(noise(size)))
		_, err := f.Writer("", w, size+1)
		assert.ErrorIs(t, err, unix.EMSGSIZE)
	}
}

func TestLongDatagramStaysInTheSocket(t *testing.T) {
	f := setUp(t)
	w, r := connect(t, "udp")
	send(t, w, "far too long")
	_, err := f.read(f.reader(r, 8, false))
	require.ErrorIs(t, err, unix.EMSGSIZE)
	f.expect(f.reader(r, 12, false), "far too long")
}

func TestSeqpacketEndsAfterItsLastMessage(t *testing.T) {
	f := setUp(t)
	w, r := connect(t, "unixpacket")
	send(t, w, "", "last")
	require.NoError(t, w.Close())
	task := f.reader(r, 8, false)
	f.expect(task, "", "last")
	_, err := f.read(task)
	assert.Same(t, io.EOF, err)
}

func TestFullDatagramSocketStepsAside(t *testing.T) {
	f := setUp(t)
	w, r := connect(t, "unixgram")
	task := f.writer(w, 1000)
	for sent := 0; ; sent++ {
		result := start(task, make([]byte, 1000))
		if f.settle(); len(result) == 0 {
			await(t, collect(r, (sent+1)*1000))
			assert.Equal(t, 1000, await(t, result).N)
			return
		}
	}
}

type countingPort struct {
	port
	moves atomic.Int32
}

func (p *countingPort) move(x *progress, limit int) (int, need) {
	p.moves.Add(1)
	return p.port.move(x, limit)
}

// After shutdown(2) for reading, a datagram socket polls as ready for good.
func TestSocketThatOnlySeemsReadyIsNotSpunOn(t *testing.T) {
	f := setUp(t)
	r, w := connect(t, "udp")
	raw, err := r.(syscall.Conn).SyscallConn()
	require.NoError(t, err)
	require.NoError(t, raw.Control(func(fd uintptr) { assert.NoError(t, unix.Shutdown(int(fd), unix.SHUT_RD)) }))
	task := f.reader(r, 8, false)
	counted := &countingPort{port: task.port}
	task.port = counted
	result := start(task, make([]byte, 8))
	for range 100 {
		f.settle()
	}
	assert.LessOrEqual(t, counted.moves.Load(), int32(3))

	_, err = w.(net.PacketConn).WriteTo([]byte("late"), r.LocalAddr())
	require.NoError(t, err)
	assert.Equal(t, 4, await(t, result).N)
}

func TestAbsentDatagramPeerKeepsItsErrno(t *testing.T) {
	f := setUp(t)
	w, r := connect(t, "udp")
	require.NoError(t, r.Close())
	task := f.writer(w, 1)
	var err error
	for began := time.Now(); err == nil && time.Since(began) < hang; {
		err = f.run(task, []byte{0}).Err
	}
	assert.ErrorIs(t, err, unix.ECONNREFUSED)
}

// census counts the process's descriptors and link threads.
func census(t *testing.T) (descriptors, threads int) {
	fds, err := os.ReadDir("/proc/self/fd")
	require.NoError(t, err)
	names, err := filepath.Glob("/proc/self/task/*/comm")
	require.NoError(t, err)
	for _, name := range names {
		if comm, _ := os.ReadFile(name); strings.HasPrefix(string(comm), "irs-link") {
			threads++
		}
	}
	return len(fds), threads
}

func TestOneThreadServesAllAndLeavesNothing(t *testing.T) {
	conns := make([]net.Conn, 100)
	for i := range conns {
		conns[i], _ = connect(t, "tcp")
	}
	descriptors, _ := census(t)
	procs := runtime.GOMAXPROCS(0)
	f := setUp(t)
	_, threads := census(t)
	assert.Zero(t, threads, "before the first task")

	f.write(f.writer(conns[0], 1), []byte{0})
	_, threads = census(t)
	assert.Zero(t, threads, "before a request has had to wait")

	f.settle()
	goroutines := runtime.NumGoroutine()
	for _, c := range conns {
		start(f.reader(c, 1, false), make([]byte, 1))
	}
	f.settle()
	_, threads = census(t)
	assert.Equal(t, 1, threads)
	assert.LessOrEqual(t, runtime.NumGoroutine(), goroutines)

	f.Close()
	left, threads := census(t)
	assert.Equal(t, descriptors, left)
	assert.Zero(t, threads)
	assert.Equal(t, procs, runtime.GOMAXPROCS(0))
}

func TestPollableFilesNeedNoRelay(t *testing.T) {
	f := setUp(t)
	name := filepath.Join(t.TempDir(), "fifo")
	require.NoError(t, unix.Mkfifo(name, 0o600))
	fifo, err := os.OpenFile(name, os.O_RDWR, 0)
	require.NoError(t, err)
	fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	require.NoError(t, err)
	counter := os.NewFile(uintptr(fd), "eventfd")
	regular, err := os.OpenFile(name+".txt", os.O_RDWR|os.O_CREATE|unix.O_NONBLOCK, 0o600)
	require.NoError(t, err)
	closeLater(t, fifo, counter, regular)

	for _, file := range []*os.File{fifo, counter} {
		reader, got := f.reader(file, 8, false), make([]byte, 8)
		result := start(reader, got)
		f.settle()
		f.write(f.writer(file, 8), []byte("12345678"))
		require.NoError(t, await(t, result).Err)
		assert.Equal(t, "12345678", string(got))
		assert.IsType(t, &streamPort{}, reader.port)
	}
	assert.IsType(t, &relayWriter{}, f.writer(regular, 8).port)
}

func TestSmallTransfersStayOnTheCallersThread(t *testing.T) {
	for _, network := range []string{"tcp", "udp", "unix"} {
		bubble(t, 1e9, func(f fixture) {
			a, b := connect(f, network)
			reader := f.task(Endpoint{Reader: b, Size: 1 << 20, Poll: true})
			assert.Len(f, start(reader, make([]byte, 1<<20)), 1)
			time.Sleep(time.Second)
			assert.Len(f, start(f.writer(a, 172), make([]byte, 172)), 1)
		})
	}
}

func TestCallerKeepsToTheLinksPace(t *testing.T) {
	bubble(t, 1e6, func(f fixture) {
		a, _ := connect(f, "udp")
		task, began := f.writer(a, 1000), time.Now()
		for range 11 {
			f.write(task, make([]byte, 1000))
		}
		assert.Equal(f, 10*time.Millisecond, time.Since(began))
	})
}

func TestSocketsWorkOnABubblesClock(t *testing.T) {
	bubble(t, 1e9, func(f fixture) {
		w, r := connect(f, "udp")
		task, began := f.task(Endpoint{Reader: r, Size: 8, Timeout: 10 * time.Second}), time.Now()
		_, err := f.read(task)
		assert.ErrorIs(f, err, os.ErrDeadlineExceeded)
		assert.Equal(f, 10*time.Second, time.Since(began))

		ready := make(chan struct{})
		task.Watch(func() { close(ready) })
		time.AfterFunc(time.Second, func() { send(f, w, "late") })
		await(f, ready)
		f.expect(task, "late")
	})
}

func TestDatagramPeerMayRestart(t *testing.T) {
	f := setUp(t)
	w, r := connect(t, "udp")
	require.NoError(t, r.Close())
	task := f.writer(w, 4)
	for began := time.Now(); f.run(task, []byte("lost")).Err == nil; {
		require.Less(t, time.Since(began), hang)
	}
	again, err := net.ListenUDP("udp", r.LocalAddr().(*net.UDPAddr))
	if err != nil {
		t.Skip("another process has taken the port:", err)
	}
	defer again.Close()
	f.write(task, []byte("back"))
	assert.Equal(t, "back", string(await(t, collect(again, 4))))
}

func TestPipePacketsAreWholeCalls(t *testing.T) {
	var fds [2]int
	require.NoError(t, unix.Pipe2(fds[:], unix.O_DIRECT|unix.O_NONBLOCK|unix.O_CLOEXEC)) // a pipe of packets
	r, w := os.NewFile(uintptr(fds[0]), "r"), os.NewFile(uintptr(fds[1]), "w")
	closeLater(t, r, w)
	f, want := setUp(t, 4e6), []string{"a", string(noise(4000)), "bc"}
	f.writePackets(f.task(Endpoint{Writer: w, Size: 12_000, Packets: 3}), want...)
	assert.Equal(t, want, f.readPackets(f.task(Endpoint{Reader: r, Size: 12_000, Packets: 3})))
}

func TestPacketsAndWatchingDoNotAllocate(t *testing.T) {
	f, done := setUp(t), make(chan struct{}, 1)
	w, r := connect(t, "udp")
	writer := f.task(Endpoint{Writer: w, Size: 30, Packets: 3})
	reader := f.task(Endpoint{Reader: r, Size: 30, Packets: 3, Timeout: time.Minute})
	signal := func() { done <- struct{}{} }
	write := sched.Request{Data: make([]byte, 30), Packets: []int{10, 20, 30}}
	read := sched.Request{Data: make([]byte, 30), Packets: make([]int, 3), Done: signal}
	written := make(chan struct{}, 1)
	write.Done = func() { written <- struct{}{} }
	assert.Zero(t, testing.AllocsPerRun(200, func() {
		reader.Watch(signal)
		writer.Start(write)
		<-written
		<-done
		reader.Start(read)
		<-done
	}))
}
