package outside

import (
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// Each nested module must build against the version of the library that it requires,
// since its replace holds only inside the checkout. If one does not, run .ci/require-root.
func TestNestedModulesFromAGitURL(t *testing.T) {
	n := newNewcomer(t)
	head := n.useGitURL()
	for file := range strings.FieldsSeq(n.run("git", "-C", n.checkout, "ls-tree", "-r", "--name-only", head)) {
		dir := path.Dir(file)
		if path.Base(file) != "go.mod" || dir == "." || strings.HasPrefix(dir, "internal/") {
			continue
		}
		t.Run(path.Base(dir), func(t *testing.T) {
			n := &newcomer{T: t, checkout: n.checkout, dir: t.TempDir(), env: n.env}
			source, nested := filepath.Join(n.checkout, dir), module+"/"+dir
			offline := exec.CommandContext(t.Context(), "go", "mod", "download")
			offline.Dir, offline.Env = source, append(os.Environ(), "GOPROXY=off")
			if offline.Run() != nil {
				t.Skipf("needs its dependencies: run go mod download in %s", dir)
			}

			n.run("go", "mod", "init", "newcomer")
			n.run("go", "get", nested+"@"+head)
			if n.run("go", "list", "-f", "{{.Name}}", nested) == "main" {
				n.run("go", "build", nested)
				return
			}
			program := fmt.Appendf(nil, "package main\n\nimport _ %q\n\nfunc main() {}\n", nested)
			require.NoError(t, os.WriteFile(filepath.Join(n.dir, "main.go"), program, 0o600))
			n.run("go", "run", ".")
		})
	}
}
