//go:build !linux

package main

import (
	"context"
	"net"
	"net/netip"
	"time"
)

// arrivals is a socket whose packets are timed when they are read.
type arrivals struct {
	conn *net.UDPConn
	addr netip.AddrPort
}

func listenForArrivals() (*arrivals, error) {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, err
	}
	return &arrivals{conn, conn.LocalAddr().(*net.UDPAddr).AddrPort()}, conn.SetReadBuffer(4 << 20)
}

// collect passes on each packet that comes before ctx ends.
func (a *arrivals) collect(ctx context.Context, arrived func(packet []byte, at time.Time)) {
	context.AfterFunc(ctx, func() { _ = a.conn.SetReadDeadline(time.Now()) })
	for packet := make([]byte, 1<<16); ; {
		n, err := a.conn.Read(packet)
		if ctx.Err() != nil {
			return
		}
		check(err)
		arrived(packet[:n], time.Now())
	}
}
