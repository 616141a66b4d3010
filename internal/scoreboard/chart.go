package main

import (
	"errors"
	"fmt"
	"html"
	"slices"
	"strings"
	"unicode/utf8"
)

// The chart has a band for each of its rows, and in it a panel of bars for each of the first scores.
// These are in pixels.
const (
	margin      = 16
	labelWidth  = 190
	panelWidth  = 222
	barWidth    = 132 // of the longest in a panel
	legendPitch = 124
	linePitch   = 13
	bandHeight  = 4*linePitch + 14
	topHeight   = 42
	maxPanels   = 3
	chartWidth  = 2*margin + labelWidth + maxPanels*panelWidth
)

// chartStyle has its own background, since a page's theme need not be the system's. The
// classes c0 to c2 are the contenders, in colors that the color-blind can tell apart.
const chartStyle = `
text { font: 11px system-ui, sans-serif; fill: #59636e }
.strong { font-weight: 600; fill: #1f2328 } .large { font-size: 13px }
.page { fill: #fff } line { stroke: #d1d9e0 }
.c0 { fill: #0072b2 } .c1 { fill: #e69f00 } .c2 { fill: #8c959f }
@media (prefers-color-scheme: dark) {
	text { fill: #9198a1 } .strong { fill: #f0f6fc }
	.page { fill: #0d1117 } line { stroke: #3d444d } .c0 { fill: #56b4e9 }
}
`

// A drawing is the body of an SVG document.
type drawing struct{ strings.Builder }

func (d *drawing) text(x, y int, class, text string) {
	fmt.Fprintf(d, "<text x=\"%d\" y=\"%d\" class=\"%s\">%s</text>\n", x, y, class, html.EscapeString(text))
}

// bar stands on the baseline y.
func (d *drawing) bar(x, y, width, contender int) {
	fmt.Fprintf(d, "<rect x=\"%d\" y=\"%d\" width=\"%d\" height=\"9\" class=\"c%d\"/>\n", x, y-9, width, contender)
}

// chart draws the rows that ask for it, whoever wins them.
func (b board) chart() ([]byte, error) {
	var d drawing
	for i, name := range []string{"The library", "Plain Go", "Plain Go under SCHED_RR"} {
		x := margin + i*legendPitch
		d.bar(x, 26, 18, i)
		d.text(x+24, 26, "strong large", name)
	}
	y := topHeight
	for _, r := range b.Rows {
		if r.Chart {
			d.band(r, y)
			y += bandHeight
		}
	}
	if y == topHeight {
		return nil, errors.New("none of these rows is one that the chart shows: run the whole board, or choose rows with -from and -run")
	}
	d.text(margin, y+14, "", "Less is better unless marked ↑, and each panel has its own scale. Busy: beside six spinning processes.")
	d.text(margin, y+14+linePitch, "", b.Machine)
	const document = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %[1]d %[2]d" width="%[1]d" height="%[2]d" role="img">
<title>The library against plain Go, load by load</title>
<style>%[3]s</style>
<rect width="%[1]d" height="%[2]d" rx="6" class="page"/>
%[4]s</svg>
`
	return fmt.Appendf(nil, document, chartWidth, y+2*linePitch+margin, chartStyle, d.String()), nil
}

func (d *drawing) band(r result, top int) {
	fmt.Fprintf(d, "<line x1=\"%d\" x2=\"%d\" y1=\"%d\" y2=\"%[3]d\"/>\n", margin, chartWidth-margin, top)
	y := top + 19
	for _, line := range wrap(r.Name) {
		d.text(margin, y, "strong large", line)
		y += 16
	}
	d.text(margin, y, "", r.Host)
	contested := slices.DeleteFunc(slices.Clone(r.Scores), func(s score) bool { return len(r.winners(s)) == 0 })
	for i, s := range contested[:min(len(contested), maxPanels)] {
		d.panel(r, s, margin+labelWidth+i*panelWidth, top+17)
	}
}

// wrap breaks a name into lines that fit beside the panels.
func wrap(name string) (lines []string) {
	const fits = 22 // characters
	for _, word := range strings.Fields(name) {
		last := len(lines) - 1
		if last >= 0 && utf8.RuneCountInString(lines[last]+word) < fits {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}

func (d *drawing) panel(r result, s score, x, y int) {
	winners, caption := r.winners(s), s.Name
	if s.Higher {
		caption += " ↑"
	}
	switch {
	case len(winners) == 1:
		caption += ": " + winners[0] + " wins"
	case slices.Contains(winners, library):
		caption += ": a tie"
	default:
		caption += ": " + plainGo + " wins"
	}
	d.text(x, y, "", caption)

	longest := 10 * s.Noise // so that noise does not fill a panel
	for _, turns := range s.Turns {
		longest = max(longest, mean(turns))
	}
	for i, who := range contenders {
		cell := r.cell(s, who)
		if cell == "" {
			continue
		}
		y += linePitch
		width, class := 2, ""
		if longest > 0 && r.Failures[who] == "" {
			width = max(width, int(barWidth*mean(s.Turns[who])/longest))
		}
		if slices.Contains(winners, who) {
			class = "strong"
		}
		d.bar(x, y, width, i)
		d.text(x+width+5, y, class, cell)
	}
}
