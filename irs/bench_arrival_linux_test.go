//go:build linux && !irs_portable

package irs_test

import (
	"context"
	"encoding/binary"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/irs"
)

// BenchmarkArrival times a datagram from just before its send to the first instruction
// that has it in hand, beside six busy processes. The contenders are a triggered function,
// and a bare SCHED_FIFO thread that sleeps in ppoll and then reads. They share a core, and
// take turns packet by packet. The sender is a real-time thread on another core.
func BenchmarkArrival(b *testing.B) {
	const gap = time.Millisecond // between packets
	s := openDefault(b, irs.Config{})
	cpus, all := s.Guarantee().CPUs, platform.ReadLimits().CPUs
	if !s.Guarantee().Preemptive || len(all) < 2 {
		b.Skip("this needs SCHED_FIFO and two cores")
	}
	hogs(b)
	origin, packets := time.Now(), int(*length/gap)
	var delays [2][]time.Duration
	var senders, receivers [2]*net.UDPConn
	for i := range 2 {
		var err error
		receivers[i], err = net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		require.NoError(b, err)
		defer receivers[i].Close()
		senders[i], err = net.DialUDP("udp", nil, receivers[i].LocalAddr().(*net.UDPAddr))
		require.NoError(b, err)
		defer senders[i].Close()
		delays[i] = make([]time.Duration, 0, packets)
	}
	arrived := func(i int, now time.Duration, packet []byte) {
		if len(packet) == 8 {
			delays[i] = append(delays[i], now-time.Duration(binary.LittleEndian.Uint64(packet)))
		}
	}

	g, in := irs.NewGraph("arrival", gap, irs.Triggered()), irs.NewBuffer(8)
	g.Depend(g.Compute("react", 20*us, func(*irs.Job) error {
		arrived(0, time.Since(origin), in.Bytes())
		return nil
	}), g.Read("receive", receivers[0], in))
	app, err := s.Admit(g)
	require.NoError(b, err)
	ctx, cancel := context.WithCancel(b.Context())
	var running sync.WaitGroup
	running.Go(func() { _ = app.Run(ctx) })

	var over atomic.Bool
	file, err := receivers[1].File()
	require.NoError(b, err)
	defer file.Close()
	bare := platform.Start(platform.Config{Name: "bare", Class: platform.IO, CPUs: cpus[:1]}, func(self *platform.Thread) {
		fds, packet := []unix.PollFd{{Fd: int32(file.Fd()), Events: unix.POLLIN}}, make([]byte, 8)
		for ; !over.Load(); self.Renew() {
			if timeout := unix.NsecToTimespec(1e8); platform.Poll(fds, &timeout) > 0 {
				n, _ := unix.Read(int(fds[0].Fd), packet)
				arrived(1, time.Since(origin), packet[:max(n, 0)])
			}
		}
	})

	platform.Start(platform.Config{Name: "sender", Class: platform.Worker, CPUs: all[:1]}, func(self *platform.Thread) {
		var bell platform.Event
		self.SetLevel(1)
		for n, packet := 0, make([]byte, 8); n < packets; n++ {
			bell.WaitUntil(time.Now().Add(gap))
			self.Renew()
			binary.LittleEndian.PutUint64(packet, uint64(time.Since(origin)))
			_, _ = senders[n%2].Write(packet)
		}
	}).Wait()
	over.Store(true)
	cancel()
	running.Wait()
	bare.Wait()

	for i, name := range []string{"irs", "bare"} {
		require.NotEmpty(b, delays[i])
		b.ReportMetric(float64(quantile(delays[i], 0.5))/1e3, name+"-p50-µs")
		b.ReportMetric(float64(quantile(delays[i], 0.99))/1e3, name+"-p99-µs")
	}
	b.ReportMetric(float64(quantile(delays[0], 0.99))/float64(quantile(delays[1], 0.99)), "irs/bare-p99")
	b.ReportMetric(0, "ns/op")
}
