package outside

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const module = "github.com/goirs/go-irs"

// A newcomer has a folder with the README's program, and a module cache of their own
// that is filled from this machine's, with no network.
type newcomer struct {
	*testing.T
	checkout, dir string
	env           []string
}

func newNewcomer(t *testing.T) *newcomer {
	if _, err := exec.LookPath("go"); err != nil {
		t.Skip("needs the go command")
	}
	checkout, err := filepath.Abs("../..")
	require.NoError(t, err)
	n := &newcomer{T: t, checkout: checkout, dir: t.TempDir(), env: os.Environ()}
	downloads := filepath.Join(n.run("go", "env", "GOMODCACHE"), "cache", "download")
	n.env = append(n.env, "GOMODCACHE="+t.TempDir(), "GOPROXY="+fileURL(downloads), "GOSUMDB=off", "GOWORK=off",
		"GOFLAGS=-modcacherw -buildvcs=false", "GOBIN="+n.dir)

	readme, err := os.ReadFile(filepath.Join(checkout, "README.md"))
	require.NoError(t, err)
	program := regexp.MustCompile("(?s)```go\r?\n(package main.*?)```").FindSubmatch(readme)
	require.NotNil(t, program, "the README has no program")
	require.NoError(t, os.WriteFile(filepath.Join(n.dir, "main.go"), program[1], 0o600))
	n.run("go", "mod", "init", "newcomer")
	return n
}

func fileURL(path string) string { return "file:///" + strings.TrimPrefix(filepath.ToSlash(path), "/") }

func (n *newcomer) run(name string, args ...string) string {
	n.Helper()
	cmd := exec.CommandContext(n.Context(), name, args...)
	cmd.Dir, cmd.Env = n.dir, n.env
	out, err := cmd.CombinedOutput()
	require.NoError(n, err, "%s %v: %s", name, args, out)
	return strings.TrimSpace(string(out))
}

// quietFolder returns a folder in memory if it can, since admission refuses a disk that is busy.
func (n *newcomer) quietFolder() string {
	folder, err := os.MkdirTemp("/dev/shm", "irs")
	if err != nil {
		return n.TempDir()
	}
	n.Cleanup(func() { _ = os.RemoveAll(folder) })
	return folder
}

// tryProgram has the README's program send a file to a socket.
func (n *newcomer) tryProgram() {
	text := bytes.Repeat([]byte("deadline "), 2500)
	input := filepath.Join(n.quietFolder(), "input")
	require.NoError(n, os.WriteFile(input, text, 0o600))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(n, err)
	defer listener.Close()
	received := make(chan []byte, 1)
	go func() {
		defer close(received)
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			got, _ := io.ReadAll(conn)
			received <- got
		}
	}()
	assert.Contains(n, n.run("go", "run", ".", input, listener.Addr().String()), "3 periods")
	assert.True(n, bytes.Equal(bytes.ToUpper(text), <-received))
}

func TestProgramWithReplace(t *testing.T) {
	n := newNewcomer(t)
	n.run("go", "mod", "edit", "-replace", module+"="+n.checkout)
	n.run("go", "mod", "tidy")
	n.tryProgram()
}

// useGitURL has the go command fetch the module from the checkout, and returns its commit.
func (n *newcomer) useGitURL() (head string) {
	if _, err := exec.LookPath("git"); err != nil {
		n.Skip("needs git")
	}
	if _, err := os.Stat(filepath.Join(n.checkout, ".git")); err != nil {
		n.Skip("needs a git checkout")
	}
	config := filepath.Join(n.TempDir(), "gitconfig")
	require.NoError(n, os.WriteFile(config, fmt.Appendf(nil, "[url %q]\ninsteadOf = https://%s\n[safe]\ndirectory = *\n", fileURL(n.checkout), module), 0o600))
	n.env = append(n.env, "GIT_CONFIG_GLOBAL="+config, "GIT_ALLOW_PROTOCOL=file", "GOPRIVATE="+module)
	return n.run("git", "-C", n.checkout, "rev-parse", "HEAD")
}

func TestProgramAndInstallFromAGitURL(t *testing.T) {
	n := newNewcomer(t)
	head := n.useGitURL()
	n.run("go", "get", module+"/irs@"+head)
	n.tryProgram()
	n.run("go", "install", module+"/examples/mpegfilter@"+head)
	folder := n.quietFolder()
	output := filepath.Join(folder, "copy.mpg")
	n.env = append(n.env, "TMPDIR="+folder) // for the built-in clip
	n.run(filepath.Join(n.dir, "mpegfilter"), "-rate", "20M", "-o", output)
	info, err := os.Stat(output)
	require.NoError(t, err)
	assert.Positive(t, info.Size())
}
