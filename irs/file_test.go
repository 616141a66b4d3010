package irs_test

import (
	"io"
	"os"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/disk"
	"github.com/goirs/go-irs/irs"
)

var agedFiles atomic.Int64

// age dates a file long ago, and differently each time. One that was written a moment ago by the real
// clock is not read ahead, and in a bubble that clock hardly moves.
func age(tb testing.TB, f *os.File) {
	assert.NoError(tb, os.Chtimes(f.Name(), time.Time{}, time.Unix(1e9+agedFiles.Add(1), 5e8)))
}

func oldFileWith(tb testing.TB, data []byte) *os.File {
	f := fileWith(tb, data)
	age(tb, f)
	return f
}

func TestRingsAreFilledAtAdmissionAndRefusedBeyondTheLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const ring = 512 << 10
		s := open(t, irs.Config{Overhead: 10 * us, Disk: disk.Config{ReadAhead: 3 * ring, Profile: disk.Profile{ReadBandwidth: 1e9, Depth: 8}}})
		film := oldFileWith(t, randomBytes(8<<20))
		var read irs.Task
		player := func(opts ...irs.GraphOption) *irs.Graph {
			g := irs.NewGraph("player", 20*ms, opts...)
			read = g.Read("read", film, irs.NewBuffer(16<<10))
			return g
		}
		app := admit(t, s, player())
		firstRead, task := read, app.Stats().Tasks[0]
		if task.BufferSize == 0 {
			t.Skip("the temporary folder cannot be read ahead")
		}
		assert.Equal(t, ring, task.BufferSize)
		assert.Greater(t, task.Buffered, ring/2)

		require.NoError(t, app.Change(irs.Change{Readers: map[irs.Task]io.Reader{firstRead: oldFileWith(t, randomBytes(8<<20))}}))
		require.NoError(t, app.Change(irs.Change{Period: 10 * ms}))
		runFor(t, 100*ms, app)
		assert.Equal(t, ring+ring/2, app.Stats().Tasks[0].BufferSize, "the ring follows the file and the period")

		admit(t, s, player())
		assert.ErrorIs(t, s.Fits(player()), irs.ErrRejected)
		_, err := s.Admit(player())
		assert.ErrorIs(t, err, irs.ErrRejected)
		assert.ErrorContains(t, err, "raise ReadAhead")
		assert.EqualValues(t, 1, s.Snapshot().Refused)
		assert.Zero(t, admit(t, s, player(irs.BestEffort())).Stats().Tasks[0].BufferSize, "it runs without")
		require.NoError(t, app.Close())
		admit(t, s, player())
	})
}

func TestPollStartsOverInATruncatedFile(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		log, line, got := fileWith(t, nil), irs.NewBuffer(64), ""
		g := irs.NewGraph("tail", 10*ms)
		g.Depend(g.Compute("print", 50*us, func(*irs.Job) error {
			got += string(line.Bytes())
			return nil
		}), g.Read("read", log, line, irs.Poll()))
		app := admit(t, s, g)
		for _, content := range []string{"one.one.one.", "two.", "two.three.four."} {
			require.NoError(t, os.WriteFile(log.Name(), []byte(content), 0o600))
			runFor(t, 25*ms, app)
		}
		assert.Equal(t, "one.one.one.two.three.four.", got)
	})
}
