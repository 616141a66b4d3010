package main

import (
	"io"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestBadArguments(t *testing.T) {
	for want, args := range map[string][]string{
		"see -help":          {"-loud"},
		"with commas":        {"-cpus", "0-3"},
		"99999":              {"-cpus", "0,99999"},
		"a second folder":    {"folder", "-stall", "1s", "other"},
		"-bandwidth is fast": {"-bandwidth", "fast"},
		"-bandwidth is NaN":  {"-bandwidth", "NaN"},
		"-stall is 0s":       {"-stall", "0"},
		"-drain is -1s":      {"-drain", "-1s"},
		"give a folder":      {filepath.Join(t.TempDir(), "missing")},
		"give another -addr": {"-addr", "127.0.0.1:99999"},
	} {
		assert.ErrorContains(t, run(args, io.Discard), want)
	}
}

func TestFlagsAreSpelledAsInMpegfilter(t *testing.T) {
	for _, rate := range []string{"30", "30M", "30m", "30000k", "0.03G", "30Mbit/s"} {
		o, err := parseOptions([]string{"videos", "--bandwidth=" + rate}, io.Discard)
		assert.NoError(t, err)
		assert.InDelta(t, 30, o.megabits, 1e-9, rate)
		assert.Equal(t, "videos", o.folder)
	}
}

func TestHelp(t *testing.T) {
	var usage strings.Builder
	assert.NoError(t, run([]string{"-help"}, &usage))
	assert.Contains(t, usage.String(), `(default "127.0.0.1:8080")`)
}
