package tpg_test

import (
	"bytes"
	"encoding/xml"
	"io"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/tpg"
)

func TestDOTEscapesText(t *testing.T) {
	var out strings.Builder
	require.NoError(t, named("a\"];\\N&lt;\x00\xff").WriteDOT(&out, `"{`, func(tpg.ID) string { return "1\n2" }))
	require.Contains(t, out.String(), `digraph "\"{" {`)
	require.Contains(t, out.String(), "t0 [label=\"a\\\"];\\\\N&amp;lt;\uFFFD\uFFFD\\n1\\n2\"];")
}

func TestGraphvizShowsNamesAsText(t *testing.T) {
	if _, err := exec.LookPath("dot"); err != nil {
		t.Skip("Graphviz is not installed")
	}
	names := []string{`"]; evil [label="x`, `ends in \`, `\N \G \l`, "<b>&amp;</b>", "é 日本", "node"}
	long := strings.Repeat("line\n", 4000)
	var source bytes.Buffer
	require.NoError(t, named(append(names, long)...).WriteDOT(&source, `x\`, nil))
	dot := exec.Command("dot", "-Tsvg")
	dot.Stdin = &source
	svg, err := dot.Output()
	require.NoError(t, err)
	var drawing struct {
		Labels []string `xml:"g>g>text"`
	}
	require.NoError(t, xml.Unmarshal(svg, &drawing))
	require.Len(t, drawing.Labels, len(names)+4000)
	require.Equal(t, names, drawing.Labels[:len(names)])
}

func TestDOTReturnsTheWritersError(t *testing.T) {
	r, w := io.Pipe()
	require.NoError(t, r.Close())
	require.ErrorIs(t, named("a").WriteDOT(w, "g", nil), io.ErrClosedPipe)
}
