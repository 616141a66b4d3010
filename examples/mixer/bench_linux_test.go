package main

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"flag"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/internal/load"
	"github.com/goirs/go-irs/internal/rt"
	"github.com/goirs/go-irs/irs"
)

var (
	length     = flag.Duration("length", 3*time.Second, "how long each number of callers is served")
	steps      = flag.String("callers", "50,100,200,300,400,500,600,800,1000,1200,1600,2000", "the numbers of callers to try")
	contenders = flag.String("contenders", "irs,goroutines", "the bridges to try")
)

var loopback = netip.MustParseAddr("127.0.0.1")

// BenchmarkCallers finds how many callers each bridge serves beside six busy processes,
// with under 0.1 % of packets late. It goes up the steps until the library refuses a
// caller, or until two steps in a row have failed. Give it -benchtime 1x.
//
// The phones are another process. All of them talk. A packet is late if it never comes,
// or comes over 20 ms after the time that the most punctual packet of its call implies.
func BenchmarkCallers(b *testing.B) {
	if err := rt.RealTime(); err != nil {
		b.Skip("the phones need real-time priority:", err)
	}
	stop, err := load.Hogs(6, 10*time.Minute)
	require.NoError(b, err)
	defer stop()
	stolen, served := load.Stolen(), map[string]int{}
	for name := range strings.SplitSeq(*contenders, ",") {
		var report []string
		failures := 0
		for step := range strings.SplitSeq(*steps, ",") {
			want, err := strconv.Atoi(step)
			require.NoError(b, err)
			callers, late := trial(b, name == "irs", want)
			report = append(report, strconv.Itoa(callers)+": "+strconv.FormatFloat(late, 'f', 3, 64)+" %")
			if failures++; late < 0.1 {
				served[name], failures = callers, 0
			}
			if callers < want || failures == 2 {
				break
			}
		}
		b.Logf("%s, late by callers: %s", name, strings.Join(report, ", "))
		b.ReportMetric(float64(served[name]), name+"-callers")
	}
	if served["goroutines"] > 0 {
		b.ReportMetric(float64(served["irs"])/float64(served["goroutines"]), "irs/goroutines")
	}
	b.ReportMetric(0, "ns/op")
	b.Logf("the hypervisor took %.1f %% of the time", stolen())
}

// trial serves up to want callers, and returns how many it took and the percentage of late packets.
func trial(b *testing.B, scheduled bool, want int) (callers int, late float64) {
	self, err := os.Executable()
	require.NoError(b, err)
	phones := exec.Command(self, "-test.run", "^TestPhones$", "-length", length.String())
	phones.Env, phones.Stderr = append(os.Environ(), phonesEnv+"="+strconv.Itoa(want)), os.Stderr
	stdin, err := phones.StdinPipe()
	require.NoError(b, err)
	stdout, err := phones.StdoutPipe()
	require.NoError(b, err)
	require.NoError(b, phones.Start())
	defer func() { _, _ = stdin.Close(), phones.Wait() }()
	from := json.NewDecoder(stdout)
	var ears []uint16
	require.NoError(b, from.Decode(&ears))

	var calls []*call
	var running sync.WaitGroup
	ctx, cancel := context.WithCancel(b.Context())
	defer func() {
		cancel()
		for _, c := range calls {
			c.close()
		}
		running.Wait()
	}()
	bridge := &bridge{room: newRoom()}
	if scheduled {
		bridge.scheduler, err = irs.New(schedulerConfig(125e6))
		require.NoError(b, err)
		defer bridge.scheduler.Close()
	}
	var ports []int
	for i, ear := range ears {
		c, err := connect(loopback, netip.AddrPortFrom(loopback, ear))
		require.NoError(b, err)
		if calls = append(calls, c); !scheduled {
			joinPlain(ctx, &running, bridge.room, c, frameTime*time.Duration(i)/time.Duration(want))
		} else if c.app, err = bridge.join("call", c.in, c.out); errors.Is(err, irs.ErrRejected) {
			break
		}
		require.NoError(b, err)
		ports = append(ports, c.Port)
	}
	require.NoError(b, json.NewEncoder(stdin).Encode(ports))
	require.NoError(b, from.Decode(&late))
	return len(ports), late
}

// joinPlain is bridge.join as a program without the library would have it: one goroutine
// reads, and another mixes and sends on a timer. Calls are spread over the frame.
func joinPlain(ctx context.Context, running *sync.WaitGroup, r *room, call *call, phase time.Duration) {
	c := newCaller(r)
	var mu sync.Mutex
	running.Go(func() {
		for buf := make([]byte, maxPacket); ; {
			n, err := call.in.Read(buf)
			if err != nil {
				return
			}
			mu.Lock()
			c.receive(buf[:n])
			mu.Unlock()
		}
	})
	running.Go(func() {
		first := r.opened.Add(time.Since(r.opened).Truncate(frameTime) + frameTime + phase)
		buf := make([]byte, packetSize)
		for n := int64(0); ctx.Err() == nil; n++ {
			due := first.Add(time.Duration(n) * frameTime)
			time.Sleep(time.Until(due))
			mu.Lock()
			packet := c.mix(due, n, buf)
			mu.Unlock()
			_, _ = call.out.Write(packet)
		}
	})
}

const phonesEnv = "MIXER_PHONES"

// A line is one phone of the benchmark.
type line struct {
	socket  int
	bridge  unix.SockaddrInet4
	origin  uint32          // the first time stamp that it received
	offsets []time.Duration // of each packet's arrival from its time stamp
	arrived []time.Duration
}

// TestPhones is the benchmark's other process. It tells its ports, is told the bridge's,
// and tells the percentage of late packets.
func TestPhones(t *testing.T) {
	n, err := strconv.Atoi(os.Getenv(phonesEnv))
	if err != nil {
		t.Skip("only BenchmarkCallers runs this")
	}
	const settle, linger = 500 * time.Millisecond, 100 * time.Millisecond
	lines, ears := make([]line, n), make([]int, n)
	for i := range lines {
		l := &lines[i]
		l.socket, err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK, 0)
		require.NoError(t, err)
		require.NoError(t, unix.Bind(l.socket, &unix.SockaddrInet4{Addr: loopback.As4()}))
		require.NoError(t, unix.SetsockoptInt(l.socket, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1))
		name, err := unix.Getsockname(l.socket)
		require.NoError(t, err)
		ears[i] = name.(*unix.SockaddrInet4).Port
		room := int((*length + 10*time.Second) / frameTime)
		l.offsets, l.arrived = make([]time.Duration, 0, room), make([]time.Duration, 0, room)
	}
	require.NoError(t, json.NewEncoder(os.Stdout).Encode(ears))
	var ports []int
	require.NoError(t, json.NewDecoder(os.Stdin).Decode(&ports))
	lines = lines[:len(ports)]
	for i, port := range ports {
		lines[i].bridge = unix.SockaddrInet4{Addr: loopback.As4(), Port: port}
	}

	// The thread stands in for a network, so it is real-time, on the core that the
	// library leaves free. Each millisecond it serves a twentieth of the phones.
	var began time.Time
	packet := tonePacket(400, 1, 0)
	cpus := rt.ReadLimits().CPUs[:1]
	runtime.GC()
	rt.Start(rt.Config{Name: "phones", Class: rt.IO, CPUs: cpus}, func(self *rt.Thread) {
		var bell rt.Bell
		began = time.Now()
		for tick := 0; time.Since(began) < settle+*length+linger; tick++ {
			bell.WaitUntil(began.Add(time.Duration(tick) * time.Millisecond))
			binary.BigEndian.PutUint32(packet[4:], uint32(tick/20*frameSize))
			for i := tick % 20; i < len(lines); i += 20 {
				self.Renew()
				_ = unix.Sendto(lines[i].socket, packet, 0, &lines[i].bridge)
				if (tick/20+i/20)%16 == 0 {
					lines[i].drain()
				}
			}
		}
	}).Wait()

	from, due, timely := time.Duration(began.Add(settle).UnixNano()), int(*length/frameTime), 0
	for i := range lines {
		lines[i].drain()
		timely += lines[i].timely(from, time.Duration(due)*frameTime)
	}
	require.NoError(t, json.NewEncoder(os.Stdout).Encode(100*(1-float64(timely)/float64(due*len(lines)))))
}

// drain notes when the kernel received each packet, so it need not be prompt.
func (l *line) drain() {
	var data [packetSize]byte
	var control struct {
		unix.Cmsghdr
		at unix.Timespec
	}
	vector := unix.Iovec{Base: &data[0]}
	vector.SetLen(len(data))
	for {
		message := unix.Msghdr{Iov: &vector, Iovlen: 1, Control: (*byte)(unsafe.Pointer(&control))}
		message.SetControllen(int(unsafe.Sizeof(control)))
		if _, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, uintptr(l.socket), uintptr(unsafe.Pointer(&message)), 0); errno != 0 {
			return
		}
		stamp, at := binary.BigEndian.Uint32(data[4:]), time.Duration(control.at.Nano())
		if len(l.arrived) == 0 {
			l.origin = stamp
		}
		l.arrived, l.offsets = append(l.arrived, at), append(l.offsets, at-time.Duration(stamp-l.origin)*time.Second/sampleRate)
	}
}

// timely counts the packets that were due in a span of time, and not late.
func (l *line) timely(from, span time.Duration) (n int) {
	if len(l.offsets) == 0 {
		return 0
	}
	best := slices.Min(l.offsets)
	for i, offset := range l.offsets {
		if due := l.arrived[i] - (offset - best); due >= from && due < from+span && offset-best <= frameTime {
			n++
		}
	}
	return n
}
