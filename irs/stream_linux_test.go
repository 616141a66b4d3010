//go:build linux && !irs_portable

package irs_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/irs"
)

func TestTriggeredReadOfAPipeOutlivesItsWriters(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		path := filepath.Join(t.TempDir(), "fifo")
		require.NoError(t, unix.Mkfifo(path, 0o600))
		fifo, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
		require.NoError(t, err)
		defer fifo.Close()
		g, buf, got := irs.NewGraph("commands", 10*ms, irs.Triggered()), irs.NewBuffer(16), new(timedWriter)
		g.Depend(g.Write("write", got, buf), g.Read("read", fifo, buf, irs.Optional()))
		app := admit(t, s, g)
		start(t.Context(), app)
		for _, command := range []string{"one.", "two.", "three."} {
			require.NoError(t, os.WriteFile(path, []byte(command), 0))
			time.Sleep(time.Second)
		}
		require.NoError(t, app.Close())
		assert.Equal(t, "one.two.three.", string(got.data))
		assert.LessOrEqual(t, app.Stats().Periods, int64(6), "a pipe without a writer releases nothing")
	})
}

// An encoder is a writer whose calls take 300 µs of CPU time.
type encoder struct{}

func (*encoder) Write(p []byte) (int, error) {
	for began := platform.CPUTime(); platform.CPUTime()-began < 300*us; {
		continue
	}
	return len(p), nil
}

func TestWritersAreChargedWhatOthersOfTheirTypeTook(t *testing.T) {
	s, frames := open(t, oneCore(t)), make([][]byte, 40)
	for i := range frames {
		frames[i] = []byte(fmt.Sprint(i))
	}
	first := admit(t, s, framer(5*ms, frames, new(encoder)))
	require.NoError(t, first.Run(t.Context()))
	admitted := 0
	for ; admitted < 200; admitted++ {
		g := irs.NewGraph("viewer", 20*ms)
		g.Write("send", new(encoder), irs.NewBuffer(2))
		if _, err := s.Admit(g); err != nil {
			require.ErrorIs(t, err, irs.ErrRejected)
			break
		}
	}
	assert.Less(t, admitted, 67)
}
