package irs_test

import (
	"bytes"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
)

// BenchmarkPhased fills the machine with graphs that take 2 % of each of a link, a core
// and another link, and runs them: as the paper would admit them, and staggered.
func BenchmarkPhased(b *testing.B) {
	const period, size = 50 * ms, 10_000
	data := make([]byte, size*int(10+*length/period))
	cfg := preemptive(b)
	cfg.Links = map[string]float64{"in": 10e6, "out": 10e6}
	hogs(b)
	filled := func(name string, opts ...irs.GraphOption) contender {
		return contender{name, func(d time.Duration) load.Tally {
			s := openDefault(b, cfg)
			defer s.Close()
			var apps []*irs.App
			for {
				buf, g := irs.NewBuffer(size), irs.NewGraph(name, period, opts...)
				work := g.Compute("work", ms, burning(ms))
				g.Depend(work, g.Read("receive", bytes.NewReader(data), buf, irs.OnLink("in"), irs.Fill()))
				g.Depend(g.Write("send", io.Discard, buf, irs.OnLink("out")), work)
				app, err := s.Admit(g)
				if errors.Is(err, irs.ErrRejected) {
					break
				}
				require.NoError(b, err)
				apps = append(apps, app)
			}
			b.ReportMetric(float64(len(apps)), name+"-graphs")
			runAll(b, d, apps...)
			return tally(apps...)
		}}
	}
	compete(b, filled("phased"), filled("unphased", irs.Unphased()))
}
