package main

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/goirs/go-irs/irs"
)

const (
	// The CPU time to decode one packet, and to mix and encode one frame. Neither grows with
	// the number of callers.
	decodeCost = 500 * time.Nanosecond
	mixCost    = 3 * time.Microsecond

	// There is room for two packets of each caller in a period, so as to catch up after a burst.
	packetsPerPeriod = 2
	maxPacket        = 1500

	callersPerReceiver = 64
)

func schedulerConfig(bytesPerSecond float64) irs.Config {
	return irs.Config{Links: map[string]float64{"in": bytesPerSecond, "out": bytesPerSecond}}
}

// A bridge runs one conference on one socket. Each call is a member of a group, which mixes and
// sends. A few graphs, the receivers, take what all callers send.
type bridge struct {
	scheduler *irs.Scheduler
	socket    *irs.Socket
	group     *irs.Group
	room      *room
	directory directory

	mu        sync.Mutex
	calls     int
	receivers []receiver
	served    int // callers that the receivers have room for
}

type receiver struct {
	app     *irs.App
	callers int
}

func newBridge(s *irs.Scheduler, address string) (*bridge, error) {
	socket, err := s.ListenUDP(address)
	if err != nil {
		return nil, err
	}
	group, err := s.NewGroup(irs.GroupConfig{Name: "calls", Period: frameTime, Cost: mixCost, Bytes: maxMixSize, Link: "out"})
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	return &bridge{scheduler: s, socket: socket, group: group, room: newRoom()}, nil
}

// join adds a caller who listens at peer. If the bridge is full, the error matches [irs.ErrRejected].
func (b *bridge) join(peer netip.AddrPort) (*call, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.calls == b.served {
		if err := b.addReceiver(); err != nil {
			return nil, err
		}
	}
	c := &call{peer: peer, caller: newCaller(b.room)}
	member, err := b.group.Join(b.socket.To(peer), func(job *irs.Job, out *irs.Buffer) error {
		_, err := out.Write(c.caller.mix(job.Release(), job.Number(), out.AvailableBuffer()))
		return err
	})
	if err != nil {
		return nil, err
	}
	c.member = member
	b.calls++
	b.directory.add(c)
	return c, nil
}

// addReceiver makes room for as many callers again, up to a limit.
func (b *bridge) addReceiver() error {
	callers := min(max(b.calls, 1), callersPerReceiver)
	packets := callers * packetsPerPeriod
	in := irs.NewBuffer(max(packets*packetSize, maxPacket))
	g := irs.NewGraph("receiver", frameTime)
	read := g.Read("read", b.socket, in, irs.OnLink("in"), irs.Poll(), irs.Packets(packets))
	decode := g.Compute("decode", time.Duration(packets)*decodeCost, func(job *irs.Job) error {
		for from, datagram := range in.Datagrams() {
			if packet, ok := parse(datagram); ok {
				b.directory.find(from, job.Release()).receive(packet)
			}
		}
		return nil
	})
	g.Depend(decode, read)
	app, err := b.scheduler.Admit(g)
	if err != nil {
		return err
	}
	go func() { _ = app.Run(context.Background()) }() // until it is closed
	b.receivers, b.served = append(b.receivers, receiver{app, callers}), b.served+callers
	return nil
}

// leave ends a call, and returns what it had reserved.
func (b *bridge) leave(c *call) {
	_ = c.member.Close()
	b.directory.remove(c)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.calls--
	if last := b.receivers[len(b.receivers)-1]; b.served-last.callers >= b.calls {
		_ = last.app.Close()
		b.receivers, b.served = b.receivers[:len(b.receivers)-1], b.served-last.callers
	}
}

func (b *bridge) close() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, r := range b.receivers {
		_ = r.app.Close()
	}
	return errors.Join(b.group.Close(), b.socket.Close())
}
