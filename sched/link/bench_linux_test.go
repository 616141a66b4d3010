//go:build linux && !irs_portable

package link

import (
	"net"
	"runtime"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/sched"
)

// BenchmarkVoicePacket sends 172-byte datagrams from a library thread, by turns as
// requests and with a bare sendto. It also reports the task's own CPUCost.
func BenchmarkVoicePacket(b *testing.B) {
	const batch = 100
	conn, peer := connect(b, "udp")
	task, data := setUp(b, defaultBandwidth).writer(conn, 172), make([]byte, 172)
	first := task.CPUCost()
	file, err := conn.(*net.UDPConn).File()
	require.NoError(b, err)
	defer file.Close()
	sink, err := peer.(*net.UDPConn).File()
	require.NoError(b, err)
	defer sink.Close()
	fd, sinkFD := file.Fd(), int(sink.Fd())

	var completed atomic.Bool
	request := sched.Request{Deadline: time.Now().Add(time.Hour), Data: data, Done: func() { completed.Store(true) }}
	var took [2]time.Duration
	platform.Start(platform.Config{Name: "bench"}, func(*platform.Thread) {
		for round := range 2 * (b.N/batch + 1) {
			began := time.Now()
			for range batch {
				if round%2 == 0 {
					_, _, _ = unix.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(&data[0])), 172, unix.MSG_DONTWAIT, 0, 0)
				} else {
					task.Start(request)
					for !completed.Swap(false) {
						runtime.Gosched()
					}
				}
			}
			took[round%2] += time.Since(began)
			for range batch {
				_, _, _ = unix.Recvfrom(sinkFD, data, unix.MSG_DONTWAIT)
			}
		}
	}).Wait()
	sends := float64((b.N/batch + 1) * batch)
	b.ReportMetric(float64(took[1])/sends, "ns/op")
	b.ReportMetric(float64(took[0])/sends, "sendto-ns")
	b.ReportMetric(float64(first), "first-CPUCost-ns")
	b.ReportMetric(float64(task.CPUCost()), "CPUCost-ns")
}

// BenchmarkOpenAndClose opens, watches and closes a task among others that are watched.
func BenchmarkOpenAndClose(b *testing.B) {
	for name, others := range map[string]int{"1000": 1000, "20000": 20_000} {
		b.Run(name, func(b *testing.B) {
			f := setUp(b)
			_, conn := connect(b, "udp")
			for range others {
				f.reader(conn, 172, false).Watch(func() {})
			}
			for b.Loop() {
				task := f.reader(conn, 172, false)
				task.Watch(func() {})
				task.Close()
			}
		})
	}
}
