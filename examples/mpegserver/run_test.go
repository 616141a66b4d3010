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
		"flags first":        {"folder", "-stall", "1s"},
		"-bandwidth is NaN":  {"-bandwidth", "NaN"},
		"-stall is 0s":       {"-stall", "0"},
		"-drain is -1s":      {"-drain", "-1s"},
		"give a folder":      {filepath.Join(t.TempDir(), "missing")},
		"give another -addr": {"-addr", "127.0.0.1:99999"},
	} {
		assert.ErrorContains(t, run(args, io.Discard), want)
	}
}

func TestHelp(t *testing.T) {
	var usage strings.Builder
	assert.NoError(t, run([]string{"-help"}, &usage))
	assert.Contains(t, usage.String(), `(default "127.0.0.1:8080")`)
}
