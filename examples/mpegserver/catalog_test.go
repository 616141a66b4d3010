package main

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/examples/internal/mpeg"
)

func TestNewcomersShareAMeasurement(t *testing.T) {
	var c catalog
	var calls time.Duration
	measure := func() (profile, error) { calls++; return profile{cost: calls}, nil }
	first, second := c.find(title{}, measure), c.find(title{}, measure)
	for _, wait := range []func() (profile, error){second, first, func() (profile, error) { return c.profile(title{}, measure) }} {
		p, err := wait()
		require.NoError(t, err)
		assert.EqualValues(t, 1, p.cost)
	}
}

func TestCatalogIsBoundedAndForgetsFailures(t *testing.T) {
	var c catalog
	_, err := c.profile(title{}, func() (profile, error) { return profile{}, errors.New("full") })
	require.Error(t, err)
	succeed := func() (profile, error) { return profile{}, nil }
	for i := range int64(2 * maxProfiles) {
		_, err := c.profile(title{size: i}, succeed)
		require.NoError(t, err)
	}
	assert.Len(t, c.known, maxProfiles)

	for i := range int64(maxMeasuring) {
		c.find(title{name: "pending", size: i}, succeed)
	}
	_, err = c.profile(title{name: "one more"}, succeed)
	assert.ErrorIs(t, err, errBusy)
}

func TestViewersAreAdmittedAtTheMeasuredCost(t *testing.T) {
	t.Parallel()
	s := start(t, roomy, func(s *server) { s.admit = admitTo(s.sched) })
	get(t, s.url("long.m1v?filter=mono"))
	s.catalog.mu.Lock()
	defer s.catalog.mu.Unlock()
	require.Len(t, s.catalog.known, 1)
	for _, p := range s.catalog.known {
		assert.Positive(t, p.cost)
		assert.Equal(t, p.cost, s.sched.Snapshot().Graphs[0].Tasks[1].Cost)
	}
}

func TestAChangedFileIsMeasuredAgain(t *testing.T) {
	t.Parallel()
	s := start(t, roomy)
	body(t, get(t, s.url("short.m1v")))
	s.put(t, "short.m1v", []byte("no longer a video"))
	assert.Equal(t, http.StatusUnsupportedMediaType, get(t, s.url("short.m1v")).StatusCode)
}

func TestDropIsMeasuredAsIfItKeptEveryPicture(t *testing.T) {
	assert.Equal(t, "smooth", trialFilter(mpeg.Options{Name: "drop"}, mpeg.Info{Version: 1}).Name)
	assert.Equal(t, "drop", trialFilter(mpeg.Options{Name: "drop"}, mpeg.Info{Version: 2}).Name, "smooth cannot take MPEG-2")
	assert.Equal(t, "mono", trialFilter(mpeg.Options{Name: "mono"}, mpeg.Info{Version: 1}).Name)
}

func TestSamplerVisitsEachQuarter(t *testing.T) {
	got := make([]byte, 10)
	_, err := io.ReadFull(&sampler{file: strings.NewReader("abcdefghijklmnop"), size: 16, stretch: 2}, got)
	require.NoError(t, err)
	assert.Equal(t, "abefijmnab", string(got))

	_, err = io.ReadFull(&sampler{file: strings.NewReader("abcd"), size: 4, stretch: 5}, got)
	require.NoError(t, err)
	assert.Equal(t, "abcdabcdab", string(got))

	_, err = io.ReadFull(&sampler{file: strings.NewReader("abcd"), size: 16, stretch: 2}, got)
	assert.ErrorContains(t, err, "shrank")
}
