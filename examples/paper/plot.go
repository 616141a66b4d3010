package main

import (
	"fmt"
	"html"
	"math"
	"slices"
	"strings"
)

// These stay distinct under the common kinds of color blindness.
const (
	orange = "#d55e00"
	blue   = "#0072b2"
	green  = "#009e73"
)

// A plot is a line chart whose axes start at 0.
type plot struct {
	title, x, y string
	series      []series
}

type series struct {
	name, color string
	dashed      bool
	marks       bool // rings, with no line between them
	points      []point
}

type point struct{ x, y float64 }

// The picture's size, and the edges of the area within the axes.
const (
	width, height            = 780, 440
	left, right, top, bottom = 64, 600, 52, 380
)

// An axis runs from 0 to end, with a tick at every step.
type axis struct{ end, step float64 }

func newAxis(highest float64) axis {
	highest = max(highest, 1)
	step := math.Pow(10, math.Floor(math.Log10(highest/5)))
	for _, factor := range []float64{2, 2.5, 2} { // 1, 2, 5, 10
		if highest/step > 7 {
			step *= factor
		}
	}
	return axis{math.Ceil(highest/step) * step, step}
}

func (p plot) svg() string {
	var highest point
	for _, s := range p.series {
		for _, pt := range s.points {
			highest = point{max(highest.x, pt.x), max(highest.y, pt.y)}
		}
	}
	c := canvas{x: newAxis(highest.x), y: newAxis(highest.y)}
	fmt.Fprintf(&c, `<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="13" fill="#222">
<title>%[3]s</title>
<rect width="100%%" height="100%%" fill="white"/>
`, width, height, html.EscapeString(p.title))
	c.text(point{left, 28}, `font-size="16" font-weight="bold"`, p.title)
	c.text(point{(left + right) / 2, bottom + 44}, `text-anchor="middle"`, p.x)
	c.text(point{-(top + bottom) / 2, 22}, `text-anchor="middle" transform="rotate(-90)"`, p.y)
	c.grid()
	for i, s := range slices.Backward(p.series) { // the first goes on top
		var pixels []point
		for _, pt := range s.points {
			pixels = append(pixels, c.pixel(pt))
		}
		c.draw(s, pixels)

		key := point{right + 20, top + 8 + 22*float64(i)}
		if s.marks {
			c.draw(s, []point{{key.x + 14, key.y}})
		} else {
			c.line([]point{key, {key.x + 28, key.y}}, s.stroke())
		}
		c.text(point{key.x + 36, key.y + 4}, "", s.name)
	}
	return c.String() + "</svg>\n"
}

type canvas struct {
	strings.Builder
	x, y axis
}

func (c *canvas) pixel(p point) point {
	return point{left + p.x/c.x.end*(right-left), bottom - p.y/c.y.end*(bottom-top)}
}

func (c *canvas) grid() {
	for i := 0.0; i*c.y.step < c.y.end+c.y.step/2; i++ {
		at := c.pixel(point{0, i * c.y.step})
		c.line([]point{at, {right, at.y}}, `stroke="#e2e2e2"`)
		c.text(point{left - 8, at.y + 4}, `text-anchor="end"`, fmt.Sprintf("%.4g", i*c.y.step))
	}
	for i := 0.0; i*c.x.step < c.x.end+c.x.step/2; i++ {
		at := c.pixel(point{i * c.x.step, 0})
		c.line([]point{at, {at.x, bottom + 5}}, `stroke="#666"`)
		c.text(point{at.x, bottom + 20}, `text-anchor="middle"`, fmt.Sprintf("%.4g", i*c.x.step))
	}
	c.line([]point{{left, top}, {left, bottom}, {right, bottom}}, `stroke="#666"`)
}

func (s series) stroke() string {
	style := fmt.Sprintf(`stroke="%s" stroke-width="2"`, s.color)
	if s.dashed {
		style += ` stroke-dasharray="6 4"`
	}
	return style
}

func (c *canvas) draw(s series, pixels []point) {
	style := fmt.Sprintf(`r="2.5" fill="%s"`, s.color)
	if s.marks {
		style = `r="4.5" fill="none" ` + s.stroke()
	} else {
		c.line(pixels, s.stroke())
	}
	for _, p := range pixels {
		fmt.Fprintf(c, "<circle cx=\"%.1f\" cy=\"%.1f\" %s/>\n", p.x, p.y, style)
	}
}

func (c *canvas) line(pixels []point, style string) {
	c.WriteString(`<polyline points="`)
	for _, p := range pixels {
		fmt.Fprintf(c, "%.1f,%.1f ", p.x, p.y)
	}
	fmt.Fprintf(c, "\" fill=\"none\" %s/>\n", style)
}

func (c *canvas) text(at point, style, text string) {
	fmt.Fprintf(c, "<text x=\"%.1f\" y=\"%.1f\" %s>%s</text>\n", at.x, at.y, style, html.EscapeString(text))
}
