package main

import (
	"fmt"
	"io"
	"strings"
)

// report prints two trials side by side.
func report(w io.Writer, tickers, every []record) {
	line := func(label, left, right string) {
		fmt.Fprintln(w, strings.TrimRight(fmt.Sprintf("  %-26s%-26s%s", label, left, right), " "))
	}
	var left, right record
	line("Periods lost", "time.Ticker", "irs.Every")
	for i, l := range loops {
		line(fmt.Sprintf("  %s, %v per %v", l.name, l.cost, l.period), tickers[i].lost(), every[i].lost())
		left.add(tickers[i])
		right.add(every[i])
	}
	line("Began late by", "", "")
	for i := range left.began {
		label := fmt.Sprint("  over ", lateLimits[len(lateLimits)-1])
		if i < len(lateLimits) {
			label = fmt.Sprint("  up to ", lateLimits[i])
		}
		line(label, bar(left.began[i], left.due), bar(right.began[i], right.due))
	}
	line("  never ran", bar(left.neverRan(), left.due), bar(right.neverRan(), right.due))
}

func (r record) lost() string {
	return fmt.Sprintf("%s  %d of %d", percent(r.due-r.kept, r.due), r.due-r.kept, r.due)
}

func percent(n, of int) string { return fmt.Sprintf("%5.1f %%", 100*float64(n)/float64(of)) }

// bar rounds up, so that a single period shows.
func bar(n, of int) string {
	const width = 15
	return percent(n, of) + "  " + strings.Repeat("#", (n*width+of-1)/of)
}
