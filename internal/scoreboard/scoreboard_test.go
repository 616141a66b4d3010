package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

var (
	answer   = metric{Name: "answer", Higher: true}
	realTime = metric{Name: "may be real-time"}
	echo     = newHelper("echo", func(args []string) { fmt.Print(args[0]) })
)

func TestMain(m *testing.M) {
	add(row{name: "test: sizes", metrics: []metric{answer, admitted}, workload: workload{
		library: func(t *trial) {
			t.fill(func(i int) error { return map[int]error{7: irs.ErrRejected}[i] })
			t.report(answer, float64(len(must(io.ReadAll(echo.start("four"))))))
		},
		plain: func(t *trial) { t.report(answer, float64(t.size)) },
	}, noRR: true})
	add(row{name: "test: failure", metrics: []metric{answer}, turns: 1, workload: workload{
		library: func(*trial) { check(errors.New("no | room")) },
		plain:   func(t *trial) { t.report(answer, 1) },
	}, noRR: true})
	add(row{name: "test: privilege", metrics: []metric{realTime}, turns: 1, workload: workload{library: func(t *trial) {
		check(os.WriteFile(filepath.Join(t.dir, "file"), nil, 0o600))
		t.report(realTime, map[bool]float64{true: 1}[isPrivileged()])
	}}}, unprivileged)
	obeyIfAsked()
	check(os.Setenv("GORACE", "atexit_sleep_ms=0")) // or each contender would take a second to exit
	m.Run()
}

func play(t *testing.T, pattern string) (table string, b board, err error) {
	var out strings.Builder
	file := filepath.Join(t.TempDir(), "board.json")
	err = options{pattern: pattern, json: file}.run(t.Context(), &out)
	text, readErr := os.ReadFile(file)
	require.NoError(t, readErr)
	require.NoError(t, json.Unmarshal(text, &b))
	return out.String(), b, err
}

func TestPlainGoRunsAsManyAsTheLibraryAdmitted(t *testing.T) {
	table, b, err := play(t, "^test: sizes")
	require.NoError(t, err)
	assert.Contains(t, table, "| answer | 4 | 7 |  | plain Go |\n")
	assert.Contains(t, table, "wins 0, ties 0 and loses 1")
	assert.Equal(t, map[string][]float64{library: {7, 7}}, b.Rows[0].Scores[1].Turns)
}

func TestAContenderThatFailsLoses(t *testing.T) {
	table, _, err := play(t, "^test: failure")
	require.Error(t, err)
	assert.Contains(t, table, "| answer | failed | 1 |  | plain Go |\n")
	assert.Contains(t, table, `library failed: no \| room`)
}

func TestAnUnprivilegedRowKeepsItsDirectoryAndNothingElse(t *testing.T) {
	_, b, err := play(t, "^test: privilege")
	require.NoError(t, err)
	assert.Equal(t, []float64{0}, b.Rows[0].Scores[0].Turns[library])
}

func TestBadFlagsAreRefused(t *testing.T) {
	for want, o := range map[string]options{
		"-run": {pattern: "("}, "-list": {pattern: "no such row"}, "-length": {length: -ms}, "-turns": {turns: -1},
		"holds no rows": {from: "main.go"}, "whole board": {pattern: "^test: privilege", chart: filepath.Join(t.TempDir(), "chart.svg")},
		"missing": {json: filepath.Join(t.TempDir(), "missing", "board.json")},
	} {
		assert.ErrorContains(t, o.run(t.Context(), io.Discard), want)
	}
}

func TestRowsAreDistinctAndComplete(t *testing.T) {
	seen := map[string]bool{}
	for _, r := range rows {
		assert.False(t, seen[r.title()], "%s is there twice", r.title())
		assert.True(t, len(r.metrics) > 0 && r.workload.library != nil, "%s lacks metrics or a workload", r.title())
		seen[r.title()] = true
	}
}

func TestEveryPeriodOfTheWindowCounts(t *testing.T) {
	start := time.Now()
	at := func(n time.Duration) time.Time { return start.Add(n * ms) }
	all := &tally{window: &window{at(0), at(100)}}
	s := all.stream(10 * ms)
	all.stream(50 * ms)      // never runs: two are lost
	s.doneAt(at(13), at(14)) // 3 is lost
	s.doneAt(at(13), at(15)) // counts once
	s.doneAt(at(23), at(34)) // late
	s.doneAt(at(53), at(54)) // 33 and 43 are lost
	s.doneAt(at(63), at(73)) // just in time; 73, 83 and 93 never run
	all.settle(at(110))
	assert.EqualValues(t, 12, all.due.Load())
	assert.Equal(t, 75.0, all.percentLost())
	assert.InEpsilon(t, 11*ms, all.lateness.quantile(0.5), 0.02)
	assert.InEpsilon(t, 110*ms, all.lateness.quantile(1), 0.02)
}

func TestTheReceiverJudgesStampedPackets(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only on Linux do packets wait until the run is over")
	}
	tr := newTrial(row{}, "", 0)
	start := time.Now().Add(-90 * time.Minute)
	*tr.window = window{start, start.Add(2 * time.Hour)}
	r, packet := tr.receiver(), make([]byte, 100)
	r.expect(tr.stream(time.Hour))
	for _, release := range []time.Time{start, start.Add(time.Hour)} {
		r.stamp(packet, 0, release)
		must(r.dial().Write(packet))
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	require.NoError(t, tr.tasks[0](ctx))
	assert.Equal(t, 50.0, tr.percentLost())
}

func TestOnlyADifferenceBeyondNoiseWins(t *testing.T) {
	for want, turns := range map[string]map[string][]float64{
		"library":                 {library: {1, 2}, plainGo: {3, 9}},
		"tie: library, plain Go":  {library: {1, 4}, plainGo: {3, 9}},
		"tie: library, SCHED_RR":  {library: {0, 0}, plainGo: {50, 60}, roundRobin: {0.1, 0.1}},
		"tie: plain Go, SCHED_RR": {library: {70}, plainGo: {50}, roundRobin: {54}},
		"plain Go":                {library: {0, 10}, plainGo: {0.1, 0}},
		"":                        {library: {1}},
	} {
		assert.Equal(t, want, verdict(result{}.winners(score{lost, turns})))
	}
}
