package link

import (
	"io"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/sched"
)

// chain writes data n times, each request started by the one before.
func chain(b *testing.B, task *Task, data []byte, n int) {
	done := make(chan struct{})
	r := sched.Request{Deadline: time.Now().Add(time.Hour), Data: data}
	r.Done = func() {
		if n--; n == 0 || task.Finish().Err != nil {
			close(done)
		} else {
			task.Start(r)
		}
	}
	task.Start(r)
	<-done
	require.NoError(b, task.Finish().Err)
}

// BenchmarkWrite compares requests on a link too fast to hold them back with
// plain calls of Write, over loopback TCP.
func BenchmarkWrite(b *testing.B) {
	for _, c := range []struct {
		name string
		size int
		wrap func(net.Conn) io.Writer
	}{
		{"socket/9375B", 9375, func(c net.Conn) io.Writer { return c }},
		{"socket/1MiB", 1 << 20, func(c net.Conn) io.Writer { return c }},
		{"relay/9375B", 9375, func(c net.Conn) io.Writer { return wrapped{c} }},
		{"relay/1MiB", 1 << 20, func(c net.Conn) io.Writer { return wrapped{c} }},
	} {
		b.Run(c.name, func(b *testing.B) {
			conn, peer := connect(b, "tcp")
			go func() {
				for buf := make([]byte, 1<<20); ; {
					if _, err := peer.Read(buf); err != nil {
						return
					}
				}
			}()
			task, data := setUp(b, 1e12).writer(c.wrap(conn), c.size), make([]byte, c.size)
			began := time.Now()
			for range b.N {
				if _, err := conn.Write(data); err != nil {
					b.Fatal(err)
				}
			}
			plain := time.Since(began)

			b.ReportAllocs()
			b.SetBytes(int64(c.size))
			b.ResetTimer()
			chain(b, task, data, b.N)
			b.ReportMetric(float64(b.Elapsed())/float64(plain), "x-plain")
		})
	}
}

// BenchmarkRequest is the scheduler's own cost: the bytes go nowhere.
func BenchmarkRequest(b *testing.B) {
	task := setUp(b, 1e12).writer(io.Discard, 1)
	b.ReportAllocs()
	b.ResetTimer()
	chain(b, task, []byte{0}, b.N)
}

// BenchmarkPacing reports the share of its bandwidth that a saturated link carries.
func BenchmarkPacing(b *testing.B) {
	for _, network := range []string{"tcp", "tls"} {
		b.Run(network, func(b *testing.B) {
			const size = 1 << 20
			conn, peer := connect(b, network)
			go func() { _, _ = io.Copy(io.Discard, peer) }()
			task := setUp(b, defaultBandwidth).writer(conn, size)
			b.ResetTimer()
			chain(b, task, make([]byte, size), b.N)
			b.ReportMetric(100*float64(b.N)*size/b.Elapsed().Seconds()/defaultBandwidth, "%-of-bandwidth")
		})
	}
}
