package mutation

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var mutate = flag.Bool("mutate", false, "build and test each mutation")

const root = "../.."

func TestEachMutationFailsATest(t *testing.T) {
	if !*mutate {
		t.Skip("takes minutes: give -mutate")
	}
	lists, err := filepath.Glob("testdata/*.txt")
	require.NoError(t, err)
	require.NotEmpty(t, lists)
	for _, list := range lists {
		t.Run(strings.TrimSuffix(filepath.Base(list), ".txt"), func(t *testing.T) {
			for entry := range strings.SplitSeq(strings.TrimSpace(read(t, list)), "\n\n") {
				fields := map[string]string{}
				for line := range strings.Lines(entry) {
					key, value, _ := strings.Cut(strings.TrimSpace(line), " ")
					fields[key] = strings.TrimSpace(value)
				}
				t.Run(fields["name"], func(t *testing.T) { try(t, fields) })
			}
		})
	}
}

func read(t *testing.T, name string) string {
	text, err := os.ReadFile(name)
	require.NoError(t, err)
	return string(text)
}

func try(t *testing.T, m map[string]string) {
	file, err := filepath.Abs(filepath.Join(root, m["file"]))
	require.NoError(t, err)
	source := read(t, file)
	require.Equal(t, 1, strings.Count(source, m["old"]), "occurrences of %q in %s: bring the mutation up to date", m["old"], m["file"])

	mutant, overlay := filepath.Join(t.TempDir(), "mutant.go"), filepath.Join(t.TempDir(), "overlay.json")
	require.NoError(t, os.WriteFile(mutant, []byte(strings.Replace(source, m["old"], m["new"], 1)), 0o600))
	text, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{file: mutant}})
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(overlay, text, 0o600))

	pkg, pattern, _ := strings.Cut(m["test"], " ")
	cmd := exec.CommandContext(t.Context(), "go", "test", "-overlay", overlay, "-vet=off", "-failfast", "-timeout=45s", "-run", pattern, pkg)
	cmd.Dir = root
	out, err := cmd.CombinedOutput()
	require.Error(t, err, "the tests do not miss it: add one that does, or delete the mechanism")
	require.Regexp(t, `--- FAIL|panic: `, string(out), "it does not build")
}
