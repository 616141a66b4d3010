package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
)

var (
	length     = flag.Duration("length", 3*time.Second, "how long each number of callers is served")
	steps      = flag.String("callers", "100,200,300,400,500,600,800,1000,1250,1500,2000", "the numbers of callers to try")
	contenders = flag.String("contenders", "irs,goroutines", "the bridges to try")
)

var loopback = netip.MustParseAddr("127.0.0.1")

func TestMain(m *testing.M) {
	load.HogIfAsked()
	m.Run()
}

// BenchmarkCallers finds how many callers each bridge serves beside six busy processes,
// with under 0.1 % of packets late. It goes up the steps until the library refuses a
// caller, or until two steps in a row have failed. Give it -benchtime 1x.
//
// The phones are another process. All of them talk. A packet is late if it never comes,
// or comes over 20 ms after the time that the most punctual packet of its call implies.
func BenchmarkCallers(b *testing.B) {
	if err := platform.RealTime(); err != nil {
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
	phones := exec.Command(self, "-test.run", "^TestPhones$", "-length", length.String(), "-callers", strconv.Itoa(want))
	phones.Env, phones.Stderr = append(os.Environ(), phonesEnv+"=1"), os.Stderr
	stdin, err := phones.StdinPipe()
	require.NoError(b, err)
	stdout, err := phones.StdoutPipe()
	require.NoError(b, err)
	require.NoError(b, phones.Start())
	defer func() { _, _ = stdin.Close(), phones.Wait() }()
	from := json.NewDecoder(stdout)
	var ears []uint16
	require.NoError(b, from.Decode(&ears))

	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancel(b.Context())
	defer cancel()
	var ports []int
	if room := newRoom(); !scheduled {
		for i := range want {
			conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, ears[i])))
			require.NoError(b, err)
			defer conn.Close()
			joinPlain(ctx, &running, room, conn, frameTime*time.Duration(i)/time.Duration(want))
			ports = append(ports, portOf(conn))
		}
	} else {
		s, err := irs.New(schedulerConfig(125e6))
		require.NoError(b, err)
		defer s.Close()
		bridge, err := newBridge(s, "127.0.0.1:0")
		require.NoError(b, err)
		defer bridge.close()
		for i := range want {
			_, err := bridge.join(netip.AddrPortFrom(loopback, ears[i]))
			if errors.Is(err, irs.ErrRejected) {
				break
			}
			require.NoError(b, err)
			ports = append(ports, int(addressOf(bridge.socket).Port()))
		}
	}
	require.NoError(b, json.NewEncoder(stdin).Encode(ports))
	require.NoError(b, from.Decode(&late))
	return len(ports), late
}

// joinPlain is bridge.join as a program without the library would have it: a call has a socket,
// on which one goroutine reads, and another mixes and sends on a timer. Calls are spread over the frame.
func joinPlain(ctx context.Context, running *sync.WaitGroup, r *room, conn *net.UDPConn, phase time.Duration) {
	c := newCaller(r)
	c.mu = new(sync.Mutex)
	running.Go(func() {
		for buf := make([]byte, maxPacket); ; {
			n, err := conn.Read(buf)
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if packet, ok := parse(buf[:n]); ok {
				c.receive(packet)
			}
		}
	})
	running.Go(func() {
		first := r.opened.Add(time.Since(r.opened).Truncate(frameTime) + frameTime + phase)
		buf := make([]byte, maxMixSize)
		for n := int64(0); ctx.Err() == nil; n++ {
			due := first.Add(time.Duration(n) * frameTime)
			time.Sleep(time.Until(due))
			_, _ = conn.Write(c.mix(due, n, buf))
		}
	})
}
