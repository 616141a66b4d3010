package main

import (
	"cmp"
	"encoding/binary"
	"encoding/json"
	"os"
	"runtime/debug"
	"slices"
	"strconv"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/internal/platform"
)

const phonesEnv = "MIXER_PHONES"

// The phones take turns in groups, one each millisecond. What they are sent waits in their
// sockets until the end, so that they leave most of the machine to the bridge.
const groups = int(frameTime / time.Millisecond)

// A line is what one phone has received.
type line struct {
	origin   uint32 // the first time stamp
	arrivals []arrival
}

type arrival struct {
	at     time.Duration // on the wall clock
	offset time.Duration // at, less the packet's time stamp
}

// TestPhones is the other process of BenchmarkCallers. It tells its ports, is told the
// bridge's, and tells the percentage of late packets.
func TestPhones(t *testing.T) {
	if os.Getenv(phonesEnv) == "" {
		t.Skip("only BenchmarkCallers runs this")
	}
	const settle, linger = 500 * time.Millisecond, 100 * time.Millisecond
	count, err := strconv.Atoi(*steps)
	require.NoError(t, err)
	sockets, ears := make([]int, count), make([]int, count)
	for i := range sockets {
		socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK, 0)
		require.NoError(t, err)
		require.NoError(t, unix.Bind(socket, &unix.SockaddrInet4{Addr: loopback.As4()}))
		require.NoError(t, unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1))
		require.NoError(t, unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 4<<20), "run as root")
		name, err := unix.Getsockname(socket)
		require.NoError(t, err)
		sockets[i], ears[i] = socket, name.(*unix.SockaddrInet4).Port
	}
	require.NoError(t, json.NewEncoder(os.Stdout).Encode(ears))
	var ports []int
	require.NoError(t, json.NewDecoder(os.Stdin).Decode(&ports))

	// The thread stands in for a network, so it is real-time, on the core that the
	// library leaves free by default.
	var began time.Time
	lines, packet := map[uint32]*line{}, tonePacket(400, 1, 0)
	debug.SetGCPercent(-1)
	platform.Start(platform.Config{Name: "phones", Class: platform.IO, CPUs: platform.ReadLimits().CPUs[:1]}, func(self *platform.Thread) {
		var bell platform.Event
		to := unix.SockaddrInet4{Addr: loopback.As4()}
		began = time.Now()
		for tick := 0; time.Since(began) < settle+*length+linger; tick++ {
			bell.WaitUntil(began.Add(time.Duration(tick) * time.Millisecond))
			self.Renew()
			binary.BigEndian.PutUint32(packet[4:], uint32(tick/groups*frameSize))
			for i := tick % groups; i < len(ports); i += groups {
				to.Port = ports[i]
				_ = unix.Sendto(sockets[i], packet, 0, &to)
			}
		}
	}).Wait()
	for _, socket := range sockets {
		drain(socket, lines)
	}

	from, frames, timely := time.Duration(began.Add(settle).UnixNano()), int(*length/frameTime), 0
	for _, l := range lines {
		timely += l.timely(from, time.Duration(frames)*frameTime)
	}
	require.NoError(t, json.NewEncoder(os.Stdout).Encode(100*(1-float64(timely)/float64(frames*len(ports)))))
}

// drain notes when the kernel received each packet, so it need not be prompt.
func drain(socket int, lines map[uint32]*line) {
	var data [maxMixSize]byte
	var control struct {
		unix.Cmsghdr
		at unix.Timespec
	}
	vector := unix.Iovec{Base: &data[0]}
	vector.SetLen(len(data))
	for {
		message := unix.Msghdr{Iov: &vector, Iovlen: 1, Control: (*byte)(unsafe.Pointer(&control))}
		message.SetControllen(int(unsafe.Sizeof(control)))
		if _, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, uintptr(socket), uintptr(unsafe.Pointer(&message)), 0); errno != 0 {
			return
		}
		stamp, source, at := binary.BigEndian.Uint32(data[4:]), binary.BigEndian.Uint32(data[8:]), time.Duration(control.at.Nano())
		l := lines[source]
		if l == nil {
			l = &line{stamp, make([]arrival, 0, (*length+2*time.Second)/frameTime)}
			lines[source] = l
		}
		l.arrivals = append(l.arrivals, arrival{at, at - time.Duration(stamp-l.origin)*time.Second/sampleRate})
	}
}

// timely counts the packets that were due in a span of time, and not late.
func (l *line) timely(from, span time.Duration) (n int) {
	best := slices.MinFunc(l.arrivals, func(a, b arrival) int { return cmp.Compare(a.offset, b.offset) }).offset
	for _, a := range l.arrivals {
		if delay := a.offset - best; a.at-delay >= from && a.at-delay < from+span && delay <= frameTime {
			n++
		}
	}
	return n
}
