package main

import (
	"cmp"
	"time"

	"github.com/goirs/go-irs/irs"
)

// senders are like streams that compute and then send a packet, each on its own socket. They are
// judged at the receiver.
type senders struct {
	cost, period time.Duration
	bytes        int
	count        int // or 0, for as many as the library admits
}

func (s senders) workload() workload { return workload{s.onLibrary, s.onTickers} }

func (s senders) onLibrary(t *trial) {
	scheduler, r := must(irs.New(irs.Config{})), t.receiver()
	admit := func(i int) error {
		packet, out := make([]byte, s.bytes), irs.NewBuffer(s.bytes)
		g := irs.NewGraph("sender", s.period)
		work := g.Compute("work", s.cost, func(j *irs.Job) error {
			compute(s.cost)
			r.stamp(packet, i, j.Release())
			_, err := out.Write(packet)
			return err
		})
		g.Depend(g.Write("send", r.dial(), out), work)
		app, err := scheduler.Admit(g)
		if err != nil {
			return err
		}
		r.expect(t.stream(s.period))
		t.spawn(app.Run)
		return nil
	}
	if s.count == 0 {
		t.fill(admit)
	}
	for i := range s.count {
		check(admit(i))
	}
	t.run()
}

func (s senders) onTickers(t *trial) {
	r, n := t.receiver(), cmp.Or(s.count, t.size)
	for i := range n {
		conn, packet := r.dial(), make([]byte, s.bytes)
		r.expect(t.stream(s.period))
		t.tick(s.period, spread(s.period, i, n), func(release time.Time) {
			compute(s.cost)
			r.stamp(packet, i, release)
			must(conn.Write(packet))
		})
	}
	t.run()
}
