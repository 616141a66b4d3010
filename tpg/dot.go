package tpg

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"unicode"
)

// WriteDOT draws the graph in Graphviz's DOT language, under the given name.
// If note is not nil, what it returns for a task, such as its budget, is shown
// below the task's name. Names and notes may hold any text: it is shown as
// text, with a replacement character for each control character but newline.
func (g *Graph) WriteDOT(w io.Writer, name string, note func(ID) string) error {
	out := bufio.NewWriter(w)
	fmt.Fprintf(out, "digraph %s {\n\trankdir=LR;\n\tnode [shape=box];\n", dotString(name))
	for id := range ID(g.Len()) {
		label := g.name(id)
		if note != nil {
			if text := note(id); text != "" {
				label += "\n" + text
			}
		}
		fmt.Fprintf(out, "\tt%d [label=%s];\n", id, dotString(label))
	}
	for id := range ID(g.Len()) {
		for _, child := range g.nodes[id].children {
			fmt.Fprintf(out, "\tt%d -> t%d;\n", id, child)
		}
	}
	fmt.Fprintln(out, "}")
	return out.Flush()
}

// dotString quotes text for DOT. Besides quotes, Graphviz gives meaning to
// backslashes (\N is the node's name) and to HTML entities within a label.
func dotString(text string) string {
	// Some versions of Graphviz cannot scan a quoted string of 16 KiB, so a
	// long one is written as a sum of pieces.
	const piece = 1024 // characters
	var b strings.Builder
	b.WriteByte('"')
	for i, r := range []rune(text) {
		if i > 0 && i%piece == 0 {
			b.WriteString(`" + "`)
		}
		switch {
		case r == '"' || r == '\\':
			b.WriteByte('\\')
			b.WriteRune(r)
		case r == '&':
			b.WriteString("&amp;")
		case r == '\n':
			b.WriteString(`\n`)
		case unicode.IsControl(r):
			b.WriteRune(unicode.ReplacementChar)
		default:
			b.WriteRune(r)
		}
	}
	b.WriteByte('"')
	return b.String()
}
