package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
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
	steps      = flag.String("callers", "50,100,150,200,250,300,350,400,500,600,800,1000,1500", "the numbers of callers to try")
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
	phones := exec.Command(self, "-test.run", "^TestPhones$", "-length", length.String())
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
	for i := range want {
		c, err := connect(loopback, netip.AddrPortFrom(loopback, ears[i%len(ears)]))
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
