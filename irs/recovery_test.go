package irs_test

import (
	"bytes"
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/platform/sim"
	"github.com/goirs/go-irs/irs"
)

func TestFullResourcesRecoverFromAStall(t *testing.T) {
	sim.Run(t, sim.Config{}, func(t *testing.T, m *sim.Machine) {
		const period, size = 50 * ms, 10_000
		s, err := irs.New(irs.Config{Links: map[string]float64{"in": 10e6, "out": 10e6}})
		require.NoError(t, err)
		defer s.Close()
		var apps []*irs.App
		for data := make([]byte, 30*size); ; {
			buf, g := irs.NewBuffer(size), irs.NewGraph("forwarder", period)
			work := g.Compute("work", ms, func(*irs.Job) error { m.Compute(ms); return nil })
			g.Depend(work, g.Read("receive", bytes.NewReader(data), buf, irs.OnLink("in"), irs.Fill()))
			g.Depend(g.Write("send", io.Discard, buf, irs.OnLink("out")), work)
			app, err := s.Admit(g)
			if err != nil {
				break
			}
			apps = append(apps, app)
		}
		lost := func() int64 { totals := s.Snapshot().Totals; return totals.Missed + totals.Skipped }
		var settled int64
		time.AfterFunc(period, func() { m.Stall(1, 45*ms) })
		time.AfterFunc(7*period, func() { settled = lost() })
		runFor(t, 10*period, apps...)
		assert.Positive(t, settled)
		assert.Less(t, settled, int64(2*len(apps)))
		assert.Equal(t, settled, lost(), "they go on losing periods")
	})
}
