// Package mpegtest gives tests two things from outside the project: ffmpeg, as
// an independent encoder and decoder, and sample files made by other people. A
// test that asks for one that is missing is skipped.
package mpegtest

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Command returns an ffmpeg command with space-separated arguments. It uses one
// thread and prints only errors.
func Command(t testing.TB, args string) *exec.Cmd {
	t.Helper()
	path, err := exec.LookPath("ffmpeg")
	if err != nil {
		t.Skip("needs ffmpeg in PATH")
	}
	return exec.CommandContext(t.Context(), path, strings.Fields("-nostdin -v error -filter_threads 1 -threads 1 "+args)...)
}

// Run runs ffmpeg on stdin and returns its output. The test fails if ffmpeg
// does, or so much as prints an error.
func Run(t testing.TB, stdin []byte, args string) []byte {
	t.Helper()
	var complaints bytes.Buffer
	cmd := Command(t, args)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(stdin), &complaints
	out, err := cmd.Output()
	if err != nil || complaints.Len() > 0 {
		t.Fatalf("ffmpeg %s: %v\n%s", args, err, &complaints)
	}
	return out
}

// Decode returns every frame of a stream as 4:2:0 planes, one after another.
func Decode(t testing.TB, stream []byte) []byte {
	t.Helper()
	format := "mpegvideo"
	if bytes.HasPrefix(stream, []byte("\x00\x00\x01\xba")) {
		format = "mpeg"
	}
	return Run(t, stream, "-f "+format+" -i - -an -vsync passthrough -pix_fmt yuv420p -f rawvideo -")
}

// Samples returns the paths of the .mpg files in the folder that the environment
// variable IRS_MPEG_SAMPLES names.
func Samples(t testing.TB) []string {
	t.Helper()
	dir := os.Getenv("IRS_MPEG_SAMPLES")
	if dir == "" {
		t.Skip("needs IRS_MPEG_SAMPLES, a folder of .mpg files")
	}
	paths, err := filepath.Glob(filepath.Join(dir, "*.mpg"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("IRS_MPEG_SAMPLES: no .mpg files in %s (error: %v)", dir, err)
	}
	return paths
}

// Probe returns the fields of what ffprobe prints about a stream, which it is given
// as a file so that it can seek. The arguments are space-separated.
func Probe(t testing.TB, stream []byte, args string) []string {
	t.Helper()
	ffprobe, err := exec.LookPath("ffprobe")
	if err != nil {
		t.Skip("needs ffprobe in PATH")
	}
	path := filepath.Join(t.TempDir(), "stream")
	if err := os.WriteFile(path, stream, 0o600); err != nil {
		t.Fatal(err)
	}
	var complaints bytes.Buffer
	cmd := exec.CommandContext(t.Context(), ffprobe, append(strings.Fields("-v error -of default=nw=1:nk=1 "+args), path)...)
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil || complaints.Len() > 0 {
		t.Fatalf("ffprobe %s: %v\n%s", args, err, &complaints)
	}
	return strings.Fields(string(out))
}
