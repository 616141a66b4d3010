package cli

import (
	"flag"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestFlagsMayStandAnywhere(t *testing.T) {
	flags := flag.NewFlagSet("", flag.ContinueOnError)
	a, b := flags.Int("a", 0, ""), flags.Bool("b", false, "")
	operands, err := Parse(flags, strings.Fields("one -a 1 - -- -two --b"))
	require.NoError(t, err)
	assert.Equal(t, []string{"one", "-", "-two"}, operands)
	assert.Equal(t, 1, *a)
	assert.True(t, *b)
}

func TestBitRate(t *testing.T) {
	for text, want := range map[string]float64{
		"3": 30, "1.5m": 1.5e6, "1.5M": 1.5e6, "800K": 8e5, "1g": 1e9, "30 Mbit/s": 3e7, "30Mbps": 3e7, "9600bit": 9600,
	} {
		got, ok := BitRate(text, 10)
		assert.True(t, ok, text)
		assert.Equal(t, want, got, text)
	}
	for _, text := range []string{"", "k", "fast", "3kk", "3MB"} {
		_, ok := BitRate(text, 1)
		assert.False(t, ok, text)
	}
}
