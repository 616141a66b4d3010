package main

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheChartIsRedrawnFromARunAndShowsLosses(t *testing.T) {
	const hostile = `</text><script>&"`
	dir := t.TempDir()
	from, chart := filepath.Join(dir, "board.json"), filepath.Join(dir, "board.svg")
	require.NoError(t, options{json: from}.save(board{Rows: []result{
		{Name: hostile, Chart: true, Scores: []score{
			{lost, map[string][]float64{library: {0}, plainGo: {0}}},
			{admitted, map[string][]float64{library: {5}}},
			{lateP99, map[string][]float64{library: {9}, plainGo: {1}, roundRobin: {1}}},
			{cpuTime, map[string][]float64{library: {40}, plainGo: {20}, roundRobin: {10}}},
		}},
		{Name: "left out"},
	}}))
	var table strings.Builder
	require.NoError(t, options{from: from, chart: chart}.run(t.Context(), &table))
	assert.Contains(t, table.String(), "| 40 µs | 20 µs | 10 µs | SCHED_RR |")

	var svg struct {
		Texts []string `xml:"text"`
		Rects []struct {
			Width int `xml:"width,attr"`
		} `xml:"rect"`
	}
	require.NoError(t, xml.Unmarshal(must(os.ReadFile(chart)), &svg))
	assert.Subset(t, svg.Texts, []string{hostile, "lost: a tie", "lateness p99: plain Go wins", "CPU per period: SCHED_RR wins", "40 µs"})
	assert.NotContains(t, svg.Texts, "left out")
	for i, bar := range svg.Rects[len(svg.Rects)-3:] {
		assert.Equal(t, barWidth>>i, bar.Width)
	}

	require.NoError(t, options{from: from, chart: chart, pattern: "^left"}.run(t.Context(), &table))
	assert.Contains(t, string(must(os.ReadFile(chart))), "left out")
	assert.NotContains(t, string(must(os.ReadFile(chart))), "script")
}
