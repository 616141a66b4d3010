package main

import (
	"encoding/xml"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
	"github.com/goirs/go-irs/lsa"
)

func settings(trials int) (*experiment, *strings.Builder) {
	out := new(strings.Builder)
	return &experiment{out: out, disk: 3.7e6, seed: 1, trials: trials}, out
}

func TestReportAndPlots(t *testing.T) {
	e, out := settings(3)
	e.folder = filepath.Join(t.TempDir(), "new")
	require.NoError(t, e.run())
	require.Regexp(t, `25 identical FC1 +11 \(11-11\) +16 \(16-16\) +45.5 %`, out.String())
	require.Contains(t, out.String(), "17 and 23 make a gain of 35.3 %, not the 29.4 %")

	for name, label := range map[string]string{"figure5.svg": "LSA disk", "figure6.svg": "Phased"} {
		data, err := os.ReadFile(filepath.Join(e.folder, name))
		require.NoError(t, err)
		var picture struct {
			Texts []string `xml:"text"`
		}
		require.NoError(t, xml.Unmarshal(data, &picture))
		require.Contains(t, picture.Texts, label)
	}

	first := out.String()
	out.Reset()
	require.NoError(t, e.run())
	require.Equal(t, first, out.String(), "the same seed gives the same report")
}

func TestEachPolicyBeatsTheOneBeforeOnTable3(t *testing.T) {
	e, _ := settings(40)
	for _, row := range published {
		c, err := e.count(row.workload)
		require.NoError(t, err)
		require.Greater(t, c[loadBased].median(), c[esa].median(), row.name)
		require.Zero(t, c[phased].below(c[loadBased]), row.name)
	}
}

func TestPhasedPartsFromLSAOnlyByAccepting(t *testing.T) {
	e, _ := settings(0)
	for _, percent := range []float64{300, 500, 750, 1000} {
		for trial := range 16 {
			apps := e.draw(deviating(percent), trial)
			for n, lead := 1, 0; n <= offered && lead == 0; n++ {
				plain, err := offer(lsa.LoadBased, []float64{e.disk, 1}, apps[:n])
				require.NoError(t, err)
				staggered, err := offer(lsa.Phased, []float64{e.disk, 1}, apps[:n])
				require.NoError(t, err)
				lead = len(staggered) - len(plain)
				require.GreaterOrEqual(t, lead, 0, "application %d of trial %d at %g %%", n, trial, percent)
			}
		}
	}
}

func TestWastingNothingCanAdmitFewerThanLSA(t *testing.T) {
	e, _ := settings(1)
	// Shares of the disk. LSA refuses the third, and so has room for two more.
	w := func(*rand.Rand) (apps []application) {
		for _, share := range []float64{0.28, 0.19, 0.45, 0.1, 0.1} {
			apps = append(apps, application{disk: share * e.disk * period.Seconds(), cpu: 0.05 * period.Seconds()})
		}
		return apps
	}
	c, err := e.count(w)
	require.NoError(t, err)
	require.Equal(t, counts{4}, c[loadBased])
	require.Equal(t, counts{3}, e.countPerfect(w))
}

func TestBadSettings(t *testing.T) {
	for flag, spoil := range map[string]func(*experiment){
		"-disk":   func(e *experiment) { e.disk = math.NaN() },
		"-trials": func(e *experiment) { e.trials = 0 },
		"-length": func(e *experiment) { e.live = true },
		"-hogs":   func(e *experiment) { e.live, e.length, e.hogs = true, period, -1 },
	} {
		e, out := settings(1)
		spoil(e)
		require.ErrorContains(t, e.run(), flag)
		require.Empty(t, out.String())
	}
}

func TestAStreamOfFigure7ReadsItsWholeFile(t *testing.T) {
	e, _ := settings(1)
	e.length = 2 * period
	folder := t.TempDir()
	files, err := e.createFiles(folder)
	require.NoError(t, err)
	for _, f := range files {
		defer f.Close()
	}
	steady := irs.Config{Overhead: 10 * time.Microsecond} // a stall could spoil a probe
	steady.Disk.Profile.ReadLatency, steady.Disk.Profile.ReadBandwidth = 100*time.Microsecond, 500e6
	_, err = e.underLoad(t.Context(), contender{run: scheduled(steady)}, files[:1], folder)
	require.NoError(t, err)
	offset, err := files[0].Seek(0, io.SeekCurrent)
	require.NoError(t, err)
	require.EqualValues(t, 2*readSize, offset)
}

// A terminator sends this process SIGTERM when Figure 7 is about to begin.
type terminator struct{ self *os.Process }

func (w terminator) Write(p []byte) (int, error) {
	if strings.Contains(string(p), "This takes") {
		return len(p), w.self.Signal(syscall.SIGTERM)
	}
	return len(p), nil
}

func TestFigure7CleansUpAfterSIGTERM(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("needs SIGTERM")
	}
	self, err := os.FindProcess(os.Getpid())
	require.NoError(t, err)
	e := experiment{out: terminator{self}, length: 10 * time.Second, files: t.TempDir()}
	require.Error(t, e.figure7())
	left, err := os.ReadDir(e.files)
	require.NoError(t, err)
	require.Empty(t, left)
}
