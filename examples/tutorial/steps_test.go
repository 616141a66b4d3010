package main

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Each step prints what the tutorial shows, but for what depends on the machine.
func TestStepsPrintWhatTheTutorialShows(t *testing.T) {
	page, err := os.ReadFile("../../docs/tutorial.md")
	require.NoError(t, err)
	const duration = `[\d.]+[nµm]?s`
	want := map[string]string{
		"ticker": `50 frames\n`,
		"graph": `(preemptive|cooperative) .*\n50 periods, \d+ missed\n` +
			`read: ` + duration + ` on local I/O, due by ` + duration + `\n` +
			`filter: ` + duration + ` on cpu \d+, due by ` + duration + `\n` +
			`send: ` + duration + ` on link uplink, due by ` + duration + `\n`,
		"refusal": `[1-9]\d* streams fit\n.*not admitted: .*\n`,
		"miss":    `50 periods, [1-9]\d* missed, [1-9]\d* skipped\ngraph "stream" missed by .*; cause: .*\n`,
	}
	require.Len(t, want, len(steps))
	for name, step := range steps {
		t.Run(name, func(t *testing.T) {
			var out strings.Builder
			require.NoError(t, step(t.Context(), &out))
			assert.Regexp(t, "^"+want[name]+"$", out.String())
			shown := regexp.MustCompile(`\$ go run ./examples/tutorial ` + name + `\n` + want[name] + "```")
			assert.True(t, shown.MatchString(strings.ReplaceAll(string(page), "\r\n", "\n")), "the tutorial does not show %s", shown)
		})
	}
}
