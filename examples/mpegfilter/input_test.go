package main

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/examples/internal/mpeg"
	"github.com/goirs/go-irs/examples/internal/mpegtest"
	"github.com/goirs/go-irs/irs"
)

// pipe returns a pipe, and a function that sends data through it and closes it.
func pipe(t *testing.T, data []byte) (r *os.File, send func()) {
	r, w, err := os.Pipe()
	require.NoError(t, err)
	t.Cleanup(func() {
		w.Close()
		r.Close()
	})
	return r, func() {
		go func() {
			defer w.Close()
			_, _ = w.Write(data) // the output tells whether it arrived
		}()
	}
}

func TestWithoutAnInputAPipeOrAFileIsRead(t *testing.T) {
	data := clipBytes(t)[:50_000]
	piped, send := pipe(t, data)
	send()
	redirected, err := os.Open(tempFile(t, data))
	require.NoError(t, err)
	defer redirected.Close()
	for _, stdin := range []*os.File{piped, redirected} {
		out := newPath(t)
		assert.Contains(t, expect(t, exitOK, console{in: stdin}, fast, "-o", out), "standard input")
		same(t, data, contents(t, out))
	}
}

func TestASlowPipeIsWaitedForIfTheOutputIsKept(t *testing.T) {
	defer func(d time.Duration) { silence = d }(silence)
	silence = time.Millisecond
	data, out := clipBytes(t)[:50_000], newPath(t)
	stdin, send := pipe(t, data)
	expect(t, exitOK, console{in: stdin, log: &watchedLog{text: "waiting for standard input", then: send}}, fast, "-o", out)
	same(t, data, contents(t, out))

	stdin, _ = pipe(t, nil)
	assert.Contains(t, expect(t, exitOK, console{in: stdin}, fast), "silent, so the built-in clip plays")
}

func TestWithNothingOnStandardInputTheClipPlays(t *testing.T) {
	empty, send := pipe(t, nil)
	send()
	null, err := os.Open(os.DevNull)
	require.NoError(t, err)
	defer null.Close()
	for _, stdin := range []*os.File{empty, null} {
		out := newPath(t)
		assert.Contains(t, expect(t, exitOK, console{in: stdin}, fast, "-o", out), "the built-in clip")
		same(t, clipBytes(t), contents(t, out))
	}
}

func TestZerosBeforeAProgramStreamChangeNothing(t *testing.T) {
	program := filtered(t, clipBytes(t), mpeg.Options{Mux: true})
	padded := slices.Concat(make([]byte, 600_001), program)
	stdin, send := pipe(t, padded)
	send()
	for _, input := range []string{tempFile(t, padded), "-"} {
		out := newPath(t)
		log := expect(t, exitOK, console{in: stdin}, fast, "-filter=mono", "-o", out, input)
		assert.Regexp(t, `deadlines +4 periods`, log)
		same(t, filtered(t, program, mpeg.Options{Name: "mono"}), contents(t, out))
	}
}

func TestMuxKeepsTheSoundAndTheDuration(t *testing.T) {
	data, out := mpegtest.Run(t, nil, "-f lavfi -i testsrc2=s=160x120:d=1 -f lavfi -i sine=d=1 -bf 2 -f mpeg -"), newPath(t)
	assert.NotContains(t, expect(t, exitOK, console{}, fast, "-filter=drop", "-mux", "-o", out, tempFile(t, data)), "left out")
	const timing = "-show_entries format=duration:stream=codec_type,start_time,duration:stream_side_data="
	assert.Equal(t, mpegtest.Probe(t, data, timing), mpegtest.Probe(t, contents(t, out), timing))
}

func TestCaseDoesNotMatter(t *testing.T) {
	for args, o := range map[string]mpeg.Options{
		"--filter=MONO":                {Name: "mono"},
		"-filter Drop -drop PB":        {Name: "drop", Drop: "pb"},
		"-filter SMOOTH -target 0.15m": {Name: "smooth", BitRate: 150_000},
	} {
		out := newPath(t)
		expect(t, exitOK, console{}, append(strings.Fields(args), "-rate", "8.5m", "-o", out)...)
		same(t, filtered(t, clipBytes(t), o), contents(t, out))
	}
}

func TestARefusedFormatComesWithItsCommand(t *testing.T) {
	for _, data := range []string{"\x00\x00\x00\x18ftypisom", mpeg2} {
		assert.Regexp(t, `\n  ffmpeg -i .*video.* -f mpeg .*video-mpeg1.mpg'?\n$`, expect(t, exitFailed, console{}, "-filter=mono", tempFile(t, []byte(data))))
	}
}

func TestTheReportExplainsAUseBeyondTheReservation(t *testing.T) {
	for used, explained := range map[time.Duration]bool{time.Millisecond: false, 3 * time.Millisecond: true} {
		read := irs.TaskStats{Name: "read", Resource: "disk vda", Cost: 2 * time.Millisecond}
		read.Used.P50 = used
		var log strings.Builder
		report(&log, irs.Stats{Tasks: []irs.TaskStats{read}}, irs.Guarantee{})
		assert.Equal(t, explained, strings.Contains(log.String(), "read used more than it reserved"))
	}
}
