package main

import (
	"context"
	"encoding/binary"
	"net"
	"time"

	"github.com/goirs/go-irs/irs"
)

func init() {
	add(row{
		name: "reacting to datagrams", about: "From another process's send, every 2 ms or so, until a function has the datagram in hand.",
		workload: workload{reactOnLibrary, reactOnGoroutine}, metrics: []metric{lateP99, lateP50}, length: time.Second,
	}, busy)
}

const reactionLimit = ms

// pinger sends the time of day to an address.
var pinger = newHelper("pinger", func(args []string) {
	conn, packet := must(net.Dial("udp", args[0])), make([]byte, 8)
	for {
		time.Sleep(2 * reactionLimit)
		binary.LittleEndian.PutUint64(packet, uint64(time.Now().UnixNano()))
		_, _ = conn.Write(packet) // fails once the trial is over
	}
})

// listenToPinger returns a socket that the pinger sends to during the run.
func listenToPinger(t *trial) *net.UDPConn {
	conn := must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	t.spawn(func(context.Context) error { pinger.start(conn.LocalAddr().String()); return nil })
	return conn
}

func react(t *trial, packet []byte) {
	if len(packet) == 8 {
		t.record(time.Unix(0, int64(binary.LittleEndian.Uint64(packet))), reactionLimit)
	}
}

func reactOnLibrary(t *trial) {
	g, in := irs.NewGraph("arrival", reactionLimit, irs.Triggered()), irs.NewBuffer(8)
	work := g.Compute("react", 20*us, func(*irs.Job) error { react(t, in.Bytes()); return nil })
	g.Depend(work, g.Read("receive", listenToPinger(t), in))
	t.admit(must(irs.New(irs.Config{})), g)
	t.run()
}

func reactOnGoroutine(t *trial) {
	conn := listenToPinger(t)
	t.spawn(func(ctx context.Context) error {
		context.AfterFunc(ctx, func() { _ = conn.Close() })
		for packet := make([]byte, 8); ; {
			n, err := conn.Read(packet)
			if err != nil {
				return err
			}
			react(t, packet[:n])
		}
	})
	t.run()
}
