package irs_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/irs"
)

// A relayGraph is read → function → write, on one buffer, every 10 ms.
type relayGraph struct {
	*irs.Graph
	read, work, write irs.Task
}

func newRelay(src io.Reader, dst io.Writer, size int, fn func(*irs.Job) error, writeOpts ...irs.TaskOption) relayGraph {
	g, buf := irs.NewGraph("relay", 10*ms), irs.NewBuffer(size)
	r := relayGraph{g, g.Read("read", src, buf), g.Compute("work", 100*us, fn), g.Write("write", dst, buf, writeOpts...)}
	g.Depend(r.work, r.read)
	g.Depend(r.write, r.work)
	return r
}

func (r relayGraph) from(src io.Reader) irs.Change {
	return irs.Change{Readers: map[irs.Task]io.Reader{r.read: src}}
}

func (r relayGraph) to(dst io.Writer) irs.Change {
	return irs.Change{Writers: map[irs.Task]io.Writer{r.write: dst}}
}

func TestChangeWaitsForThePeriodThatUsesTheOldEndpoint(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		first, second := new(bytes.Buffer), new(bytes.Buffer)
		g := newRelay(strings.NewReader("aabbcc"), first, 2, func(*irs.Job) error { time.Sleep(5 * ms); return nil })
		app := admit(t, s, g.Graph)
		run := start(t.Context(), app)
		time.Sleep(12 * ms)
		require.NoError(t, app.Change(g.to(second)))
		assert.Equal(t, "aabb", first.String())
		require.NoError(t, <-run)
		assert.Equal(t, "aabb|cc", first.String()+"|"+second.String())
	})
}

func TestChangeFromInsideTakesEffectAfterThePeriod(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		parts := []*bytes.Buffer{{}, {}, {}, {}}
		var app *irs.App
		var g relayGraph
		g = newRelay(strings.NewReader("aabbcc"), parts[0], 2, func(j *irs.Job) error { return app.Change(g.to(parts[j.Number()+1])) })
		app = admit(t, s, g.Graph)
		require.NoError(t, app.Run(t.Context()))
		for i, want := range []string{"aa", "bb", "cc", ""} {
			assert.Equal(t, want, parts[i].String())
		}
	})
}

func TestChangeFreesAGraphFromAStalledPeer(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		silent, deaf, got := peerConn(t, func(net.Conn) {}), peerConn(t, func(c net.Conn) { _, _ = c.Read([]byte{0}) }), new(bytes.Buffer)
		g := newRelay(silent, deaf, 2, nothing)
		app := admit(t, s, g.Graph)
		run := start(t.Context(), app)
		time.Sleep(time.Second)
		require.NoError(t, app.Change(g.from(strings.NewReader("aabbcc"))))
		time.Sleep(time.Second)
		require.NoError(t, app.Change(g.to(got)))
		require.NoError(t, <-run)
		assert.Equal(t, "abbcc", got.String())
	})
}

func TestChangeReportsAWriteThatIsInDoubt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var cfg irs.Config
		next := listen(t, &cfg)
		far, near := io.Pipe()
		var old, got bytes.Buffer
		g := newRelay(strings.NewReader("aaaabbbbccccdddd"), near, 4, nothing)
		app := admit(t, open(t, cfg), g.Graph)
		run := start(t.Context(), app)
		_, err := io.CopyN(&old, far, 4)
		require.NoError(t, err)
		time.Sleep(200 * ms)
		require.NoError(t, app.Change(g.to(&got)))
		_, err = io.CopyN(&old, far, 4)
		require.NoError(t, err)
		require.NoError(t, <-run)
		assert.Equal(t, [2]string{"aaaabbbb", "bbbbccccdddd"}, [2]string{old.String(), got.String()})
		assert.ErrorContains(t, next(irs.EventInDoubt).Err, "may yet take some of the last 4 bytes")
		assert.True(t, slices.ContainsFunc(app.Stats().Tasks, func(t irs.TaskStats) bool { return strings.Contains(t.LastFailure, "may yet take") }))
	})
}

func TestRefusedReplacementChangesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, data, got := open(t, irs.Config{Links: map[string]float64{"default": 1000}}), randomBytes(3000), new(bytes.Buffer)
		g := newRelay(bytes.NewReader(data), got, 1000, nothing)
		app := admit(t, s, g.Graph)
		require.NoError(t, app.Exec(t.Context()))
		before := app.Stats()

		slow := g.to(peerConn(t, func(net.Conn) {}))
		slow.Readers = g.from(strings.NewReader("other")).Readers
		require.ErrorIs(t, app.Change(slow), irs.ErrRejected)
		closed := fileWith(t, nil)
		require.NoError(t, closed.Close())
		for _, mistake := range []irs.Change{
			g.to(closed),
			{Writers: map[irs.Task]io.Writer{g.read: io.Discard}},
			{Readers: map[irs.Task]io.Reader{g.work: nil}},
			{Readers: map[irs.Task]io.Reader{{}: nil}},
			newRelay(nil, nil, 1, nil).to(io.Discard),
			{Writers: map[irs.Task]io.Writer{g.Write("late", io.Discard, irs.NewBuffer(1)): nil}},
		} {
			require.ErrorIs(t, app.Change(mistake), irs.ErrInvalid)
		}
		assert.Equal(t, before, app.Stats())
		require.NoError(t, app.Run(t.Context()))
		assert.Equal(t, data, got.Bytes())
	})
}

func TestReplacementOnAnotherResourceMovesTheReservation(t *testing.T) {
	s, file := open(t, irs.Config{}), fileWith(t, nil)
	g := newRelay(strings.NewReader("aabb"), io.Discard, 2, nothing)
	app := admit(t, s, g.Graph)
	require.NoError(t, app.Exec(t.Context()))
	require.NoError(t, app.Change(g.to(file)))
	assert.NotEqual(t, app.Stats().Tasks[0].Resource, app.Stats().Tasks[2].Resource)
	require.NoError(t, app.Run(t.Context()))
	got := make([]byte, 3)
	n, _ := file.ReadAt(got, 0)
	assert.Equal(t, "bb", string(got[:n]))
}

func TestReplacementThatTakesMoreCPUTimeIsAdmitted(t *testing.T) {
	if !platform.Native {
		t.Skip("only a scheduler that measures its costs charges for transfers")
	}
	s, err := irs.New(irs.Config{})
	require.NoError(t, err)
	defer s.Close()
	// So many calls of a writer do not fit in a period, though as many copies into memory do.
	g := irs.NewGraph("g", time.Second)
	send := g.Write("send", io.Discard, irs.NewBuffer(1<<16), irs.Packets(1<<16))
	app := admit(t, s, g)
	require.ErrorIs(t, app.Change(irs.Change{Writers: map[irs.Task]io.Writer{send: new(failingWriter)}}), irs.ErrRejected)
}

func TestBacklogGoesToTheNextWriterButNotPastAnIdleSpell(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		a, b, c := new(bytes.Buffer), new(bytes.Buffer), new(bytes.Buffer)
		g := newRelay(io.MultiReader(strings.NewReader("1234"), strings.NewReader("5"), strings.NewReader("6"), strings.NewReader("789")), a, 4, nothing, irs.Average(1))
		app := admit(t, s, g.Graph)
		for _, next := range []io.Writer{b, nil, c} {
			require.NoError(t, errors.Join(app.Exec(t.Context()), app.Change(g.to(next))))
		}
		require.NoError(t, app.Run(t.Context()))
		assert.Equal(t, "1|2|789", a.String()+"|"+b.String()+"|"+c.String())
		assert.Contains(t, app.Stats().Tasks[2].LastFailure, "backlog of 3 bytes")
	})
}

func TestNewCostTakesEffectFromTheNextPeriod(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		var app *irs.App
		g := irs.NewGraph("g", 500*ms)
		second := g.Compute("second", 100*ms, sleeping(5*ms))
		g.Depend(second, g.Compute("first", 20*ms, func(*irs.Job) error {
			return app.Change(irs.Change{Period: 50 * ms, Costs: map[irs.Task]time.Duration{second: 100 * us}})
		}))
		app = admit(t, s, g)
		require.NoError(t, app.Exec(t.Context()))
		assert.Zero(t, app.Stats().Tasks[0].Overran)
		require.NoError(t, app.Exec(t.Context()))
		assert.EqualValues(t, 1, app.Stats().Tasks[0].Overran)
	})
}
