// Package cli has what the example programs' command lines share, so that they
// accept the same spellings.
package cli

import (
	"flag"
	"strconv"
	"strings"
)

// Parse parses flags wherever they stand among args, and returns the other
// arguments. The one after "--" is never a flag.
func Parse(flags *flag.FlagSet, args []string) (operands []string, err error) {
	for {
		if err := flags.Parse(args); err != nil || flags.NArg() == 0 {
			return operands, err
		}
		operands, args = append(operands, flags.Arg(0)), flags.Args()[1:]
	}
}

var multipliers = map[string]float64{"k": 1e3, "m": 1e6, "g": 1e9}

// BitRate returns the bits per second of a rate such as 800k, 1.5M or 30mbit/s, in
// either case. A plain number counts in units of plain bits per second.
func BitRate(text string, plain float64) (rate float64, ok bool) {
	text, unit := strings.ToLower(text), plain
	for _, suffix := range []string{"bit/s", "bit", "bps"} {
		if number, found := strings.CutSuffix(text, suffix); found {
			text, unit = number, 1
			break
		}
	}
	if last := max(len(text)-1, 0); multipliers[text[last:]] > 0 {
		text, unit = text[:last], multipliers[text[last:]]
	}
	number, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	return number * unit, err == nil
}
