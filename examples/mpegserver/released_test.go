package main

import (
	"bytes"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// This file holds what has been released, and what scripts and players rely on. Add
// to it; do not change it.

func TestReleasedCommandLines(t *testing.T) {
	for args, want := range map[string]options{
		"": {addr: "127.0.0.1:8080", megabits: 1000, stall: 10 * time.Second, drain: 30 * time.Second},
		"-addr :81 -bandwidth 30 -cpus 0,1 -stall 1s -drain 0 videos": {
			addr: ":81", megabits: 30, cpus: []int{0, 1}, stall: time.Second, folder: "videos",
		},
		"--bandwidth=0.001 -- -videos": {addr: "127.0.0.1:8080", megabits: 0.001, stall: 10 * time.Second, drain: 30 * time.Second, folder: "-videos"},
		"--bandwidth=1e6":              {addr: "127.0.0.1:8080", megabits: 1e6, stall: 10 * time.Second, drain: 30 * time.Second},
	} {
		got, err := parseOptions(strings.Fields(args), t.Output())
		require.NoError(t, err, args)
		assert.Equal(t, want, got, args)
	}
}

func TestReleasedRoutes(t *testing.T) {
	t.Parallel()
	s := start(t, roomy)
	require.NoError(t, os.Mkdir(filepath.Join(s.folder, "films"), 0o700))
	s.put(t, "films/any name", clipBytes(t, time.Second))
	s.put(t, "text.mpg", []byte("not a video"))
	for request, want := range map[string]int{
		"GET /":                                200,
		"GET /debug/irs/":                      200,
		"GET /debug/irs/?format=json":          200,
		"GET /video/films/any%20name":          200,
		"HEAD /video/short.m1v":                200,
		"HEAD /video/short.m1v?filter=":        200,
		"HEAD /video/short.m1v?filter=copy":    200,
		"HEAD /video/short.m1v?filter=drop":    200,
		"HEAD /video/short.m1v?filter=mono":    200,
		"HEAD /video/short.m1v?filter=lowpass": 200,
		"HEAD /video/short.m1v?filter=smooth":  200,
		"GET /video/short.m1v?filter=blur":     400,
		"GET /video/missing.mpg":               404,
		"GET /short.m1v":                       404,
		"POST /video/short.m1v":                405,
		"GET /video/text.mpg":                  415,
	} {
		method, path, _ := strings.Cut(request, " ")
		req, err := http.NewRequestWithContext(t.Context(), method, "http://"+s.addr+path, nil)
		require.NoError(t, err)
		r, err := client.Do(req)
		require.NoError(t, err)
		assert.Equal(t, want, r.StatusCode, request)
		require.NoError(t, r.Body.Close())
	}
}

func TestReleasedAnswers(t *testing.T) {
	s := start(t, single)
	r := get(t, s.url("short.m1v"))
	assert.Equal(t, "video/mpeg", r.Header.Get("Content-Type"))
	assert.True(t, bytes.Equal(clipBytes(t, 600*time.Millisecond), body(t, r)), "the default is copy")
	s.logged.await(t, "viewer left")

	s.fill(t)
	r = get(t, s.url("long.m1v"))
	assert.Equal(t, 503, r.StatusCode)
	assert.Equal(t, "5", r.Header.Get("Retry-After"))
}
