package irs_test

// The examples in this file are shown in the manual.

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/goirs/go-irs/irs"
)

// One socket answers any number of peers.
func ExampleSocket() {
	s, err := irs.New(irs.Config{})
	check(err)
	defer s.Close()
	socket, err := s.ListenUDP("127.0.0.1:0")
	check(err)
	defer socket.Close()

	in, out := irs.NewBuffer(32*1500), irs.NewBuffer(32*1500)
	g := irs.NewGraph("echo", 20*time.Millisecond)
	read := g.Read("read", socket, in, irs.Poll(), irs.Packets(32))
	answer := g.Compute("answer", 50*time.Microsecond, func(*irs.Job) error {
		for peer, datagram := range in.Datagrams() {
			if err := out.WriteDatagram(datagram, peer); err != nil {
				return err
			}
		}
		return nil
	})
	g.Depend(answer, read)
	g.Depend(g.Write("write", socket, out, irs.Packets(32)), answer)
	app, err := s.Admit(g)
	check(err)
	go func() { _ = app.Run(context.Background()) }()

	client, err := net.Dial("udp", socket.LocalAddr().String())
	check(err)
	defer client.Close()
	fmt.Fprint(client, "hello")
	fmt.Println(nextDatagram(client))
	// Output: hello
}

func nextDatagram(c net.Conn) string {
	p := make([]byte, 1500)
	n, err := c.Read(p)
	check(err)
	return string(p[:n])
}

// newViewer returns a socket that stands in for a remote one.
func newViewer() *net.UDPConn {
	c, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(err)
	return c
}

// Each call is a member of one group, and all share a socket.
func ExampleGroup() {
	s, err := irs.New(irs.Config{})
	check(err)
	defer s.Close()
	socket, err := s.ListenUDP("127.0.0.1:0")
	check(err)
	defer socket.Close()
	calls, err := s.NewGroup(irs.GroupConfig{Name: "calls", Period: 20 * time.Millisecond, Cost: 5 * time.Microsecond, Bytes: 172})
	check(err)
	defer calls.Close()

	phone := newViewer()
	defer phone.Close()
	call, err := calls.Join(socket.To(phone.LocalAddr().(*net.UDPAddr).AddrPort()), func(job *irs.Job, out *irs.Buffer) error {
		_, err := fmt.Fprint(out, "frame ", job.Number())
		return err
	})
	check(err) // irs.ErrRejected when the group is full
	fmt.Println(nextDatagram(phone))
	check(call.Close())
	// Output: frame 0
}

// A triggered group sends each frame to every viewer.
func Example_fanOut() {
	s, err := irs.New(irs.Config{})
	check(err)
	defer s.Close()
	socket, err := s.ListenUDP("127.0.0.1:0")
	check(err)
	defer socket.Close()

	// The period is the least time between two frames.
	viewers, err := s.NewGroup(irs.GroupConfig{
		Name: "viewers", Period: 20 * time.Millisecond, Cost: time.Microsecond, Bytes: 1200,
		Options: []irs.GraphOption{irs.Triggered()},
	})
	check(err)
	defer viewers.Close()
	var mu irs.Mutex
	var frame []byte
	show := func(_ *irs.Job, out *irs.Buffer) error {
		mu.Lock()
		defer mu.Unlock()
		_, err := out.Write(frame)
		return err
	}
	screens := []*net.UDPConn{newViewer(), newViewer()}
	for _, screen := range screens {
		defer screen.Close()
		_, err := viewers.Join(socket.To(screen.LocalAddr().(*net.UDPAddr).AddrPort()), show)
		check(err)
	}

	// The source may be a goroutine or a task.
	for _, picture := range []string{"first", "second"} {
		mu.Lock()
		frame = append(frame[:0], picture...)
		mu.Unlock()
		viewers.Trigger()
		fmt.Println(nextDatagram(screens[0]), nextDatagram(screens[1]))
	}
	// Output:
	// first first
	// second second
}

// A diverted connection writes to a buffer, once it has one, and not to its socket.
type diverted struct {
	net.Conn
	to io.Writer
}

func (d *diverted) Write(p []byte) (int, error) { return d.to.Write(p) }

// SetWriteDeadline does nothing, since a write to a buffer never waits.
func (*diverted) SetWriteDeadline(time.Time) error { return nil }

// TLS encrypts inside the function, and the library writes its records to the bare socket. So a
// frame passes no goroutine on its way. A WebSocket on top of TLS goes the same way.
func Example_encryptingInTheFunction() {
	s, err := irs.New(irs.Config{})
	check(err)
	defer s.Close()
	clients, err := s.NewGroup(irs.GroupConfig{Name: "clients", Period: 20 * time.Millisecond, Cost: 20 * time.Microsecond, Bytes: 1200})
	check(err)
	defer clients.Close()
	socket, config, received := acceptOneClient()
	defer socket.Close()

	wire := &diverted{Conn: socket, to: socket}
	secure := tls.Server(wire, config)
	check(secure.Handshake())
	// From here on only the function may use secure, since reading it can write too.
	frames := 0
	member, err := clients.Join(socket, func(_ *irs.Job, out *irs.Buffer) error {
		wire.to = out
		frames++
		if frames > 3 {
			return cmp.Or(secure.CloseWrite(), io.EOF)
		}
		const text = "tick"
		_, err := secure.Write(append([]byte{0x81, byte(len(text))}, text...)) // a WebSocket's text frame
		return err
	})
	check(err)
	check(member.Wait(context.Background()))
	fmt.Printf("%q\n", <-received)
	// Output: "\x81\x04tick\x81\x04tick\x81\x04tick"
}

// acceptOneClient returns the server's side of a connection whose client speaks TLS, and what that reads.
func acceptOneClient() (net.Conn, *tls.Config, <-chan []byte) {
	web := httptest.NewTLSServer(nil) // for its certificate
	defer web.Close()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	defer listener.Close()
	received := make(chan []byte, 1)
	go func() {
		client, err := tls.Dial("tcp", listener.Addr().String(), web.Client().Transport.(*http.Transport).TLSClientConfig)
		check(err)
		defer client.Close()
		text, err := io.ReadAll(client)
		check(err)
		received <- text
	}()
	socket, err := listener.Accept()
	check(err)
	return socket, web.TLS, received
}
