package irs_test

import (
	"io"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

func TestPeriodsThatCatchUpShareTheCauseOfTheFirstMiss(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		delay := 55 * ms
		slowOnce := func(*irs.Job) error { time.Sleep(delay); delay = 0; return nil }
		app := admit(t, s, single("loop", 10*ms, ms, times(20, slowOnce), irs.CatchUp(10)))
		require.NoError(t, app.Run(t.Context()))
		assert.Equal(t, map[irs.Cause]int64{irs.CauseTask: 5}, app.Stats().MissedBy)
	})
}

func TestSlowReceiverIsTheCauseOfItsMiss(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		near, far := net.Pipe()
		defer near.Close()
		time.AfterFunc(50*ms, func() { _, _ = io.Copy(io.Discard, far) })
		g, buf := irs.NewGraph("stream", 10*ms), irs.NewBuffer(10)
		fill := g.Compute("fill", ms, times(3, func(*irs.Job) error { _, err := buf.Write([]byte("x")); return err }))
		g.Depend(g.Write("send", near, buf), fill)
		app := admit(t, s, g)
		require.NoError(t, app.Run(t.Context()))
		assert.Equal(t, irs.CausePeer, app.Stats().LastMiss.Cause)
	})
}
