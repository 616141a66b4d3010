package manual

import (
	"io/fs"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

const rootDir = "../.."

var root = os.DirFS(rootDir)

// pages returns the names of the README, of the pages in docs, and of those of the examples.
func pages(t *testing.T) []string {
	names, err := fs.Glob(root, "docs/*.md")
	require.NoError(t, err)
	require.NotEmpty(t, names)
	examples, err := fs.Glob(root, "examples/*/README.md")
	require.NoError(t, err)
	return append(append(names, examples...), "README.md")
}

func read(t *testing.T, fsys fs.FS, name string) string {
	text, err := fs.ReadFile(fsys, name)
	require.NoError(t, err)
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}
