package main

import (
	"context"
	"io"
	"time"

	"github.com/goirs/go-irs/irs"
)

const (
	// mixCost is the CPU time to decode, mix and encode one frame. It does not
	// grow with the number of callers.
	mixCost = 4 * time.Microsecond

	// A period takes two packets, so that it catches up after a burst.
	packetsPerPeriod = 2
	maxPacket        = 1500
)

func schedulerConfig(bytesPerSecond float64) irs.Config {
	return irs.Config{
		Links: map[string]float64{"in": bytesPerSecond, "out": bytesPerSecond},
		// Every caller runs the same code, so a late one is not to blame.
		Monitor: irs.Monitor{Policy: irs.Report},
	}
}

// A bridge runs one conference on a scheduler.
type bridge struct {
	scheduler *irs.Scheduler
	room      *room
}

func newBridge(s *irs.Scheduler) *bridge { return &bridge{s, newRoom()} }

// join adds a caller, who stays until the app is closed. If the bridge is full,
// the error matches [irs.ErrRejected].
func (b *bridge) join(name string, from io.Reader, to io.Writer) (*irs.App, error) {
	c := newCaller(b.room)
	in, out := irs.NewBuffer(maxPacket), irs.NewBuffer(packetSize)
	g := irs.NewGraph(name, frameTime)

	// With Poll, a caller who is silent still gets the mix. With Optional, a bad
	// packet or a phone that restarts costs one period, and not the call.
	receive := g.Read("receive", from, in, irs.OnLink("in"), irs.Poll(), irs.Packets(packetsPerPeriod), irs.Optional())
	mix := g.Compute("mix", mixCost, func(job *irs.Job) error {
		for packet := range in.Packets() {
			c.receive(packet)
		}
		_, err := out.Write(c.mix(job.Release(), job.Number(), out.AvailableBuffer()))
		return err
	})
	send := g.Write("send", to, out, irs.OnLink("out"), irs.Optional())
	g.Depend(mix, receive)
	g.Depend(send, mix)

	app, err := b.scheduler.Admit(g)
	if err != nil {
		return nil, err
	}
	go func() { _ = app.Run(context.Background()) }() // no task can end it
	return app, nil
}
