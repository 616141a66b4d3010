package manual

import (
	"flag"
	"go/ast"
	"go/doc/comment"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var (
	update = flag.Bool("update", false, "rewrite the code that the pages quote")

	quote = regexp.MustCompile("(?ms)^(<!-- quote: (\\S+) ([^>]+) -->\n```go\n).*?^```$")
)

func parse(t *testing.T, name string) (file *ast.File, text func(from, to token.Pos) string) {
	source := read(t, root, name)
	file, err := parser.ParseFile(token.NewFileSet(), name, source, parser.ParseComments|parser.SkipObjectResolution)
	require.NoError(t, err)
	return file, func(from, to token.Pos) string { return source[from-file.FileStart : to-file.FileStart] }
}

// declaration returns the source of a function, or of the group that declares a constant
// or a variable, with its comment. Of an example it returns the body.
func declaration(t *testing.T, fileName, name string) string {
	file, text := parse(t, fileName)
	for _, decl := range file.Decls {
		var doc *ast.CommentGroup
		var found bool
		switch decl := decl.(type) {
		case *ast.FuncDecl:
			doc, found = decl.Doc, decl.Name.Name == name
			if found && strings.HasPrefix(name, "Example") {
				body := text(decl.Body.Lbrace+1, decl.Body.Rbrace)
				return strings.TrimSpace(strings.ReplaceAll(body, "\n\t", "\n"))
			}
		case *ast.GenDecl:
			doc, found = decl.Doc, slices.ContainsFunc(decl.Specs, func(spec ast.Spec) bool {
				value, ok := spec.(*ast.ValueSpec)
				return ok && value.Names[0].Name == name
			})
		}
		if found && doc != nil {
			return text(doc.Pos(), decl.End())
		} else if found {
			return text(decl.Pos(), decl.End())
		}
	}
	t.Fatalf("%s does not declare %s", fileName, name)
	return ""
}

func TestQuotesMatchTheCode(t *testing.T) {
	for _, name := range pages(t) {
		page := read(t, root, name)
		current := quote.ReplaceAllStringFunc(page, func(block string) string {
			m := quote.FindStringSubmatch(block)
			var code []string
			for decl := range strings.FieldsSeq(m[3]) {
				code = append(code, declaration(t, path.Join(path.Dir(name), m[2]), decl))
			}
			return m[1] + strings.Join(code, "\n\n") + "\n```"
		})
		if *update && current != page {
			require.NoError(t, os.WriteFile(filepath.Join(rootDir, name), []byte(current), 0o644))
			continue
		}
		assert.Equal(t, current, page, "%s is out of date: run go test ./internal/manual -update", name)
	}
}

func TestTutorialAndRecipesHaveOnlyQuotedCode(t *testing.T) {
	for _, name := range []string{"docs/tutorial.md", "docs/recipes.md"} {
		page := read(t, root, name)
		assert.Equal(t, strings.Count(page, "```go\n"), len(quote.FindAllString(page, -1)), name)
	}
}

// Each paragraph of code in the package comment of irs is an excerpt of an example.
func TestPackageCommentQuotesExamples(t *testing.T) {
	names, err := fs.Glob(root, "irs/example*_test.go")
	require.NoError(t, err)
	squeeze := func(code string) string { return strings.Join(strings.Fields(code), " ") }
	var examples string
	for _, name := range names {
		examples += squeeze(read(t, root, name))
	}

	file, _ := parse(t, "irs/doc.go")
	excerpts := 0
	for _, block := range new(comment.Parser).Parse(file.Doc.Text()).Content {
		if code, ok := block.(*comment.Code); ok {
			for excerpt := range strings.SplitSeq(code.Text, "\n\n") {
				excerpts++
				assert.True(t, strings.Contains(examples, squeeze(excerpt)), "no example has this code:\n%s", excerpt)
			}
		}
	}
	assert.Positive(t, excerpts)
}
