//go:build linux && !irs_portable

package irs_test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
)

// A smallStream computes once a period, and may read a block before or send a packet after.
type smallStream struct {
	period, cost time.Duration
	file         string   // to read, if any
	conn         net.Conn // to send on, if any
}

const packetSize, blockSize = 172, 4096

// blackHole returns a UDP socket whose packets reach a loopback socket that nobody reads.
func blackHole(b *testing.B) net.Conn {
	receiver, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(b, err)
	conn, err := net.Dial("udp", receiver.LocalAddr().String())
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, errors.Join(conn.Close(), receiver.Close())) })
	return conn
}

// sibling returns another socket to the same receiver, since each stream has its own.
func sibling(b *testing.B, conn net.Conn) net.Conn {
	c, err := net.Dial("udp", conn.RemoteAddr().String())
	require.NoError(b, err)
	b.Cleanup(func() { _ = c.Close() })
	return c
}

// compute uses the stream's cost. That is CPU time by the thread's clock, which counts interrupts
// as load.Work does not. Only a long task can afford to read it.
func (s smallStream) compute() {
	if s.cost < 100*us {
		load.Work(s.cost)
		return
	}
	for start, left := platform.CPUTime(), s.cost; left > 0; left = s.cost - (platform.CPUTime() - start) {
		load.Work(left*3/4 + 1)
	}
}

func (s smallStream) graph(b *testing.B) *irs.Graph {
	packet, out := make([]byte, packetSize), irs.NewBuffer(packetSize)
	g := irs.NewGraph("stream", s.period)
	compute := g.Compute("work", s.cost, func(*irs.Job) error {
		s.compute()
		_, err := out.Write(packet)
		return err
	}, irs.Touches(out))
	if s.conn != nil {
		g.Depend(g.Write("send", sibling(b, s.conn), out), compute)
	}
	if s.file != "" {
		f, err := os.Open(s.file)
		require.NoError(b, err)
		b.Cleanup(func() { _ = f.Close() })
		g.Depend(compute, g.Read("read", f, irs.NewBuffer(blockSize), irs.Loop()))
	}
	return g
}

// onLibrary admits up to n streams on a new scheduler, and runs them for d. It returns the first
// refusal, and the CPU time of the process per period.
func (s smallStream) onLibrary(b *testing.B, n int, d time.Duration) (admitted int, t load.Tally, cpu time.Duration, refusal error) {
	scheduler, err := irs.New(irs.Config{})
	require.NoError(b, err)
	defer func() { require.NoError(b, scheduler.Close()) }()
	var apps []*irs.App
	for len(apps) < n && refusal == nil {
		var app *irs.App
		if app, refusal = scheduler.Admit(s.graph(b)); refusal == nil {
			apps = append(apps, app)
		} else {
			require.ErrorIs(b, refusal, irs.ErrRejected)
		}
	}
	if runtime.GC(); len(apps) > 0 { // so that the garbage of setting up is not collected during the run
		cpu = cpuWhile(d, func() { runAll(b, d, apps...) }) * s.period / time.Duration(len(apps))
	}
	return len(apps), tally(apps...), cpu / time.Millisecond, refusal
}

// cpuWhile returns the CPU time that the process uses per millisecond, in the middle of a run of d.
func cpuWhile(d time.Duration, run func()) time.Duration {
	rate := make(chan time.Duration)
	go func() {
		time.Sleep(d / 5)
		cpu, start := load.ProcessCPU(), time.Now()
		time.Sleep(d * 7 / 10)
		rate <- time.Duration(float64(load.ProcessCPU()-cpu) / float64(time.Since(start)) * float64(time.Millisecond))
	}()
	run()
	return <-rate
}

// onTickers runs n streams that send, started at even intervals as independent calls would be.
func (s smallStream) onTickers(b *testing.B, n int, d time.Duration) (t load.Tally, cpu time.Duration) {
	conns := make([]net.Conn, n)
	for i := range conns {
		conns[i] = sibling(b, s.conn)
	}
	cpu = cpuWhile(d, func() {
		t = together(n, func(i int) load.Tally {
			packet := make([]byte, packetSize)
			time.Sleep(s.period * time.Duration(i) / time.Duration(n))
			return load.Ticker(s.period, d, func() {
				load.Work(s.cost)
				if _, err := conns[i].Write(packet); err != nil {
					b.Error(err)
				}
			})
		})
	})
	return t, cpu * s.period / time.Duration(n) / time.Millisecond
}

// untilRefused is more streams than any core takes, within the usual hard limit on open files.
const untilRefused = 15_000

// BenchmarkVoice runs streams that compute for 10 µs and send a packet every 20 ms.
func BenchmarkVoice(b *testing.B) {
	for _, n := range []int{100, 600, untilRefused} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			reportStolen(b)
			voice := smallStream{period: 20 * ms, cost: 10 * us, conn: blackHole(b)}
			admitted, ours, ourCPU, _ := voice.onLibrary(b, n, *length)
			plain, plainCPU := voice.onTickers(b, admitted, *length)
			compare(b, ours, plain)
			b.ReportMetric(float64(admitted), "streams")
			b.ReportMetric(ourCPU.Seconds()*1e6, "irs-µs/period")
			b.ReportMetric(plainCPU.Seconds()*1e6, "plain-µs/period")
			b.ReportMetric(float64(ourCPU)/float64(plainCPU), "irs/plain-cpu")
		})
	}
}

// BenchmarkFill admits like streams until one is refused, and then runs them.
func BenchmarkFill(b *testing.B) {
	cells := []smallStream{
		{period: 50 * us, cost: 5 * us}, {period: 250 * us, cost: 5 * us}, {period: 250 * us, cost: 50 * us},
		{period: ms, cost: 20 * us}, {period: 5 * ms, cost: 200 * us}, {period: 20 * ms, cost: 10 * us},
		{period: 100 * ms, cost: 100 * us}, {period: 100 * ms, cost: 5 * ms},
	}
	for _, company := range []string{"idle", "hogs"} {
		for _, kind := range []string{"compute", "send", "read"} {
			for _, s := range cells {
				b.Run(fmt.Sprintf("%s/%s/%v-per-%v", company, kind, s.cost, s.period), func(b *testing.B) {
					switch kind {
					case "send":
						s.conn = blackHole(b)
					case "read":
						s.file = fileWith(b, randomBytes(8<<20)).Name()
					}
					if company == "hogs" {
						hogs(b)
					}
					stolen := load.Stolen()
					admitted, t, cpu, refusal := s.onLibrary(b, untilRefused, *length)
					if admitted == 0 {
						b.Log(refusal)
					}
					b.ReportMetric(0, "ns/op")
					b.ReportMetric(float64(admitted), "streams")
					b.ReportMetric(t.Percent(), "lost-%")
					b.ReportMetric(float64(cpu)*float64(admitted)/float64(s.period), "cores")
					b.ReportMetric(stolen(), "stolen-%")
				})
			}
		}
	}
}
