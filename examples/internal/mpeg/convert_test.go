//go:build unix

package mpeg

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheRemedyConvertsTheFile(t *testing.T) {
	const sound = "-f lavfi -i sine=d=0.4:r=8000 -t 0.4 "
	for name, c := range map[string]struct{ source, args string }{
		"film.ts":                        {"", sound + "-ar 48000 -f mpegts"},
		"-it's $(touch x) `a` \"b\".mkv": {":r=15,scale=83:51", sound + "-ac 6 -c:v mpeg4 -c:a flac -f matroska"},
		"two:\nlines\x1b.avi":            {":r=7", "-c:v mjpeg -f avi"},
		"é ü.mpg":                        {"", "-t 0.4 -flags +ildct -pix_fmt yuv422p -f mpeg2video"},
	} {
		t.Run(filepath.Ext(name), func(t *testing.T) {
			t.Parallel()
			shell, err := exec.LookPath("bash")
			if err != nil {
				t.Skip("needs bash")
			}
			folder, data := t.TempDir(), generate(t, c.source, c.args)
			require.NoError(t, os.WriteFile(filepath.Join(folder, name), data, 0o600))
			info, err := probe(data)
			if err == nil {
				_, err = NewFilter(info, Options{Name: "mono"})
			}
			err = WithRemedy(err, name)
			require.ErrorIs(t, err, ErrUnsupported)

			lines := strings.Split(err.Error(), "\n")
			cmd := exec.CommandContext(t.Context(), shell, "-c", lines[len(lines)-1])
			cmd.Dir = folder
			out, err := cmd.CombinedOutput()
			require.NoError(t, err, "%v\n%s", cmd, out)

			files, err := os.ReadDir(folder)
			require.NoError(t, err)
			assert.Len(t, files, 2)
			converted, err := os.ReadFile(filepath.Join(folder, strings.TrimSuffix(name, filepath.Ext(name))+"-mpeg1.mpg"))
			require.NoError(t, err)
			assert.Equal(t, strings.HasPrefix(c.args, sound), mustProbe(t, converted).Audio)
			_, stats := apply(t, converted, Options{Name: "mono"})
			assert.Zero(t, stats.Damaged)
		})
	}
}

func TestWhatHasNoPicturesGetsNoRemedy(t *testing.T) {
	for _, data := range []string{"", "some text", "PK\x03\x04", "fLaC\x00"} {
		_, err := probe([]byte(data))
		assert.NotContains(t, WithRemedy(err, "file").Error(), "ffmpeg")
	}
	assert.NoError(t, WithRemedy(nil, "file"))
}
