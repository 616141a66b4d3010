package irs_test

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

// A hiccupWriter is slow in its second call, and cannot be interrupted.
type hiccupWriter struct {
	calls int
	got   bytes.Buffer
}

func (w *hiccupWriter) Write(p []byte) (int, error) {
	if w.calls++; w.calls == 2 {
		time.Sleep(5 * ms)
	}
	return w.got.Write(p)
}

func TestBacklogDoesNotRepeatWhatATimedOutCallDelivered(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		g, buf, dst := irs.NewGraph("relay", 10*ms), irs.NewBuffer(2), new(hiccupWriter)
		write := g.Write("write", dst, buf, irs.Average(2), irs.Timeout(2*ms), irs.Optional())
		g.Depend(write, g.Read("read", strings.NewReader("aabbccdd"), buf))
		var last error
		g.Depend(g.Compute("check", 100*us, func(j *irs.Job) error { last = j.Err(write); return nil }), write)
		app := admit(t, s, g)
		require.NoError(t, app.Run(t.Context()))
		require.NoError(t, app.Close())
		assert.Equal(t, "aabb", dst.got.String())
		assert.ErrorIs(t, last, os.ErrDeadlineExceeded)
	})
}

func TestCloseDoesNotWaitInTurnForEachQuietReader(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		g := irs.NewGraph("listeners", 10*ms, irs.Triggered())
		for i := range 30 {
			r, w := io.Pipe()
			defer w.Close()
			g.Read(fmt.Sprint("peer ", i), r, irs.NewBuffer(16))
		}
		app := admit(t, s, g)
		run := start(t.Context(), app)
		time.Sleep(ms)
		began := time.Now()
		require.NoError(t, app.Close())
		assert.Less(t, time.Since(began), 200*ms)
		assert.ErrorIs(t, <-run, irs.ErrClosed)
	})
}

func TestReaderCanBeReplacedByItself(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		conn, peer := net.Pipe()
		defer conn.Close()
		defer peer.Close()
		g := irs.NewGraph("listener", ms)
		read := g.Read("read", slowToRestore{conn}, irs.NewBuffer(16), irs.Poll())
		app := admit(t, s, g)
		run := start(t.Context(), app)
		time.Sleep(10 * ms)
		require.NoError(t, app.Change(irs.Change{Readers: map[irs.Task]io.Reader{read: slowToRestore{conn}}}))
		time.Sleep(10 * ms)
		require.NoError(t, app.Close())
		assert.ErrorIs(t, <-run, irs.ErrClosed)
	})
}

// slowToRestore takes a while to clear its read deadline.
type slowToRestore struct{ net.Conn }

func (c slowToRestore) SetReadDeadline(t time.Time) error {
	if t.IsZero() {
		time.Sleep(5 * ms)
	}
	return c.Conn.SetReadDeadline(t)
}
