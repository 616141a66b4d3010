package manual

import (
	"fmt"
	"io/fs"
	"path"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
)

var (
	fenced      = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	codeSpan    = regexp.MustCompile("`[^`]*`")
	link        = regexp.MustCompile(`(?m)\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: +(\S+)`)
	heading     = regexp.MustCompile(`(?m)^#+ +(.*)$`)
	punctuation = regexp.MustCompile(`\]\([^)]*\)|[^\pL\pN _-]`)
)

// anchors returns the anchors that GitHub gives the headings of a page.
func anchors(page string) map[string]bool {
	found := map[string]bool{}
	for _, m := range heading.FindAllStringSubmatch(fenced.ReplaceAllString(page, ""), -1) {
		base := strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(m[1]), ""), " ", "-")
		anchor := base
		for n := 1; found[anchor]; n++ {
			anchor = fmt.Sprintf("%s-%d", base, n)
		}
		found[anchor] = true
	}
	return found
}

// brokenLinks returns the relative links of a page that lead to no file, or to no heading.
func brokenLinks(t *testing.T, fsys fs.FS, name string) (broken []string) {
	prose := codeSpan.ReplaceAllString(fenced.ReplaceAllString(read(t, fsys, name), ""), "")
	for _, m := range link.FindAllStringSubmatch(prose, -1) {
		target := m[1] + m[2]
		if strings.Contains(target, ":") {
			continue
		}
		file, anchor, _ := strings.Cut(target, "#")
		if file == "" {
			file = path.Base(name)
		}
		file = path.Join(path.Dir(name), file)
		if _, err := fs.Stat(fsys, file); err != nil || anchor != "" && !anchors(read(t, fsys, file))[anchor] {
			broken = append(broken, target)
		}
	}
	return broken
}

func TestLinksResolve(t *testing.T) {
	for _, name := range pages(t) {
		assert.Empty(t, brokenLinks(t, root, name), "broken links in %s", name)
	}
}

func TestBrokenLinksAreFound(t *testing.T) {
	fsys := fstest.MapFS{
		"README.md": {Data: []byte("# Go's `P`, again\n# Twice\n# Twice\n```sh\n# comment\n```\n")},
		"docs/a.md": {Data: []byte("# Here\n[1](#here) [2](../README.md#gos-p-again) [3](../README.md#twice-1) " +
			"[4](https://example.com) `f[T](x)`\n[5](b.md) [6](#there) [on two\nlines](../README.md#comment)\n[7]: c.md\n")},
	}
	assert.Equal(t, []string{"b.md", "#there", "../README.md#comment", "c.md"}, brokenLinks(t, fsys, "docs/a.md"))
}

func TestREADMEListsEveryPage(t *testing.T) {
	_, table, _ := strings.Cut(read(t, root, "README.md"), "\n## Manual\n")
	for _, name := range pages(t) {
		assert.True(t, name == "README.md" || strings.Contains(table, "("+name+")"), "add %s to the README's table of pages", name)
	}
}
