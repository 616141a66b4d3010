package main

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/examples/internal/mpeg"
)

// This file holds what has been released, and what scripts rely on. Add to it;
// do not change it.

func TestReleasedCommandLines(t *testing.T) {
	for args, want := range map[string]options{
		"":                                 {},
		"-":                                {input: "-"},
		"-o out in":                        {input: "in", output: "out"},
		"in --o=-":                         {input: "in", output: "-"},
		"-o tcp://127.0.0.1:9":             {output: "tcp://127.0.0.1:9"},
		"-- -in":                           {input: "-in"},
		"-rate 1000":                       {rate: 1000},
		"-rate 800k":                       {rate: 800_000},
		"-rate 800K":                       {rate: 800_000},
		"-rate 1.5M":                       {rate: 1_500_000},
		"-rate 1G":                         {rate: 1_000_000_000},
		"-rate 2e6":                        {rate: 2_000_000},
		"-filter copy":                     {filter: mpeg.Options{Name: "copy"}},
		"-filter mono":                     {filter: mpeg.Options{Name: "mono"}},
		"-filter drop -drop b":             {filter: mpeg.Options{Name: "drop", Drop: "b"}},
		"-filter drop -drop pb":            {filter: mpeg.Options{Name: "drop", Drop: "pb"}},
		"-filter smooth -target 0.2M":      {filter: mpeg.Options{Name: "smooth", BitRate: 200_000}},
		"-filter lowpass -coefficients 64": {filter: mpeg.Options{Name: "lowpass", Coefficients: 64}},
	} {
		got, err := parseFlags(strings.Fields(args), t.Output())
		require.NoError(t, err, args)
		assert.Equal(t, want, got, args)
	}
}

func TestReleasedExitStatuses(t *testing.T) {
	expect(t, 0, console{}, "-h")
	expect(t, 0, console{}, "--help")
	expect(t, 1, console{}, newPath(t))
	expect(t, 2, console{}, "-no-such-flag")
	assert.Equal(t, 130, exitInterrupted)
}

func TestReleasedDefaultsCopyTheClipToStandardOutput(t *testing.T) {
	stdout, err := os.Create(newPath(t))
	require.NoError(t, err)
	defer stdout.Close()
	expect(t, 0, console{out: stdout}, fast, "-o", "-")
	same(t, clipBytes(t), contents(t, stdout.Name()))
}
