package irs_test

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
)

// Each stream is 1.5 Mbit/s; together they take a third of the default link.
const (
	netStreams = 200
	netPeriod  = 50 * ms
	netSize    = 9375
	netLength  = 2 * time.Second
)

// BenchmarkStalledClient serves 200 loopback streams, with every client reading
// and with the first one never reading. It reports how many periods
// the other 199 missed or skipped in each case, and the 99th percentile of their
// response times, as the mean over the streams.
func BenchmarkStalledClient(b *testing.B) {
	for _, c := range []struct {
		name    string
		connect func(testing.TB) (server, client net.Conn)
		hogs    int
	}{
		{"tcp/idle", netPair, 0},
		{"tcp/busy", netPair, 6},
		{"tls/idle", netTLSPair, 0},
		{"tls/busy", netTLSPair, 6},
	} {
		b.Run(c.name, func(b *testing.B) {
			var baseline, stalled netOutcome
			for b.Loop() {
				// In this order, a drift in the machine's noise favours neither.
				baseline.serve(b, c.connect, c.hogs, false)
				stalled.serve(b, c.connect, c.hogs, true)
				stalled.serve(b, c.connect, c.hogs, true)
				baseline.serve(b, c.connect, c.hogs, false)
			}
			baseline.report(b, "baseline")
			stalled.report(b, "stalled")
			b.ReportMetric(float64(stalled.Due)/float64(b.N), "periods")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// A netOutcome sums up all streams but the first.
type netOutcome struct {
	load.Tally
	p99     time.Duration
	streams int
}

func (o *netOutcome) report(b *testing.B, name string) {
	b.ReportMetric(o.Percent(), name+"-missed-%")
	b.ReportMetric(float64(o.p99.Microseconds())/float64(o.streams), name+"-p99-µs")
}

func (o *netOutcome) serve(b *testing.B, connect func(testing.TB) (net.Conn, net.Conn), hogs int, stall bool) {
	s := open(b, irs.Config{})
	defer s.Close()
	data, apps := randomBytes(netSize), make([]*irs.App, netStreams)
	for i := range apps {
		server, client := connect(b)
		defer netSocket(server).Close() // TLS would wait to say goodbye
		defer netSocket(client).Close()
		if i > 0 || !stall {
			go func() { _, _ = io.Copy(io.Discard, client) }()
		} else {
			require.NoError(b, netSocket(server).SetWriteBuffer(1)) // so that it stalls early
		}
		apps[i] = admit(b, s, netStream(server, data, netPeriod, 30*us, func() bool { return true }))
	}
	stopHogs, err := load.Hogs(hogs, 2*netLength)
	require.NoError(b, err)
	defer stopHogs()

	ctx, cancel := context.WithCancel(b.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	for _, app := range apps {
		running.Go(func() { _ = app.Run(ctx) })
	}
	time.Sleep(netLength)

	if periods := apps[0].Stats().Periods; stall && periods > int64(netLength/netPeriod/2) {
		b.Fatalf("the first stream ran %d periods, so it was not stalled for most of the run", periods)
	}
	for _, app := range apps[1:] {
		stats := app.Stats()
		require.Equal(b, irs.StateReserved, stats.State)
		require.Positive(b, stats.Periods)
		o.Add(load.Tally{Due: stats.Periods + stats.Skipped, Missed: stats.Missed + stats.Skipped})
		o.p99 += stats.Response.P99
		o.streams++
	}
}

func netSocket(c net.Conn) *net.TCPConn {
	if secure, ok := c.(*tls.Conn); ok {
		c = secure.NetConn()
	}
	return c.(*net.TCPConn)
}
