package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// heading is the start of the board's Markdown table.
func (b board) heading() string {
	text := b.Machine + ".\n"
	if !b.Privileged {
		text += "This process may not use real-time policies, so every row is unprivileged and SCHED_RR is left out. Run as root on Linux for the whole board.\n"
	}
	return text + "\n" + tableLine("Load", "Host", "Measure", "Library", "Plain Go", "Plain Go, SCHED_RR", "Best") + strings.Repeat("|---", 7) + "|\n"
}

// lines has a line of the table for each score.
func (r result) lines() string {
	var text strings.Builder
	name, host := r.Name, r.Host
	for _, s := range r.Scores {
		cells := []string{name, host, s.Name}
		for _, who := range contenders {
			cells = append(cells, r.cell(s, who))
		}
		text.WriteString(tableLine(append(cells, verdict(r.winners(s)))...))
		name, host = "", ""
	}
	return text.String()
}

func (r result) cell(s score, who string) string {
	switch {
	case r.Failures[who] != "":
		return "failed"
	case len(s.Turns[who]) == 0:
		return ""
	}
	return strings.TrimSpace(figure(mean(s.Turns[who])) + " " + s.Unit)
}

func verdict(winners []string) string {
	if len(winners) > 1 {
		return "tie: " + strings.Join(winners, ", ")
	}
	return strings.Join(winners, "")
}

// footnotes counts the library's results, and says what spoiled a row.
func (b board) footnotes() string {
	var notes strings.Builder
	var wins, ties, losses int
	var seconds float64
	for _, r := range b.Rows {
		seconds += r.Seconds
		for _, s := range r.Scores {
			winners := r.winners(s)
			switch {
			case len(winners) == 0:
			case !slices.Contains(winners, library):
				losses++
			case len(winners) == 1:
				wins++
			default:
				ties++
			}
		}
		for _, who := range contenders {
			if r.Failures[who] != "" {
				fmt.Fprintf(&notes, "- %s, %s: %s failed: %s\n", r.Name, r.Host, who, oneLine.Replace(r.Failures[who]))
			}
		}
		if r.Stolen >= 1 {
			fmt.Fprintf(&notes, "- %s, %s: a hypervisor took %.0f %% of the time.\n", r.Name, r.Host, r.Stolen)
		}
	}
	return fmt.Sprintf("\nThe library wins %d, ties %d and loses %d. The rows took %.0f s.\n%s", wins, ties, losses, seconds, &notes)
}

var oneLine = strings.NewReplacer("|", `\|`, "\n", " ", "<", "&lt;")

func tableLine(cells ...string) string {
	for i, c := range cells {
		cells[i] = oneLine.Replace(c)
	}
	return "| " + strings.Join(cells, " | ") + " |\n"
}

// figure gives two significant digits, and all of a whole part.
func figure(v float64) string {
	if v == math.Trunc(v) {
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
	decimals := 1 - int(math.Floor(math.Log10(math.Abs(v))))
	return strconv.FormatFloat(v, 'f', max(decimals, 0), 64)
}
