package main

import (
	"bytes"
	"context"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/goirs/go-irs/disk"
	"github.com/goirs/go-irs/examples/internal/clip"
	"github.com/goirs/go-irs/examples/internal/mpeg"
	"github.com/goirs/go-irs/examples/internal/mpegtest"
	"github.com/goirs/go-irs/irs"
)

// mainEnv makes the test binary behave as the program.
const mainEnv = "MPEGFILTER_TEST_MAIN"

func TestMain(m *testing.M) {
	// A stall while the machine is probed or the filter measured must not get a run refused.
	config.Disk.Profile = disk.Profile{ReadLatency: 100 * time.Microsecond, ReadBandwidth: 500e6}
	config.Overhead, config.Probation.Quantile = 10*time.Microsecond, 0.5
	config.Monitor.Strikes = 64 // without a CPU clock, a stall of so many periods passes for an endless loop
	if os.Getenv(mainEnv) != "" {
		main()
	}
	goleak.VerifyTestMain(m)
}

// fast plays the clip in four periods. That is within probation, so that not
// even a slow machine has grounds to refuse it.
const fast = "-rate=8M"

// A watchedLog calls then when a line has the text that it waits for.
type watchedLog struct {
	strings.Builder
	text string
	then func()
}

func (l *watchedLog) Write(p []byte) (int, error) {
	if l.then != nil && bytes.Contains(p, []byte(l.text)) {
		l.then()
	}
	return l.Builder.Write(p)
}

// expect runs the program, checks its exit status, and returns what it logged.
func expect(t *testing.T, status int, con console, args ...string) string {
	t.Helper()
	if con.log == nil {
		con.log = &watchedLog{}
	}
	got := run(t.Context(), args, con)
	log := con.log.(*watchedLog).String()
	require.Equal(t, status, got, log)
	return log
}

func clipBytes(t *testing.T) []byte {
	data, err := io.ReadAll(clip.Open())
	require.NoError(t, err)
	return data
}

func tempFile(t *testing.T, data []byte) string {
	path := newPath(t)
	require.NoError(t, os.WriteFile(path, data, 0o666))
	return path
}

func newPath(t *testing.T) string { return filepath.Join(t.TempDir(), "video") }

func contents(t *testing.T, path string) []byte {
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return data
}

// filtered returns what a filter makes of data with no scheduler involved.
func filtered(t *testing.T, data []byte, o mpeg.Options) []byte {
	info, err := mpeg.Probe(bytes.NewReader(data), int64(len(data)))
	require.NoError(t, err)
	f, err := mpeg.NewFilter(info, o)
	require.NoError(t, err)
	var out bytes.Buffer
	require.NoError(t, f.Process(&out, data))
	require.NoError(t, f.Flush(&out))
	return out.Bytes()
}

func same(t *testing.T, want, got []byte) {
	t.Helper()
	assert.True(t, bytes.Equal(want, got), "want %d bytes, got %d that differ", len(want), len(got))
}

func TestTheClipPlaysToItsOwnReceiver(t *testing.T) {
	tmp := t.TempDir()
	t.Setenv("TMPDIR", tmp)
	log := expect(t, exitOK, console{}, fast)
	assert.Regexp(t, `(?s)built-in clip.*loopback.*progress +100 %.*budget.*read.*filter.*write +link.*guarantee.*deadlines +4 periods`, log)
	left, err := os.ReadDir(tmp)
	require.NoError(t, err)
	assert.Empty(t, left)

	t.Setenv("TMPDIR", filepath.Join(tmp, "missing"))
	assert.Contains(t, expect(t, exitOK, console{}, fast), "188746 in, 188746 out")
}

func TestEveryFilterAndParameter(t *testing.T) {
	data := clipBytes(t)
	in := tempFile(t, data)
	for args, o := range map[string]mpeg.Options{
		"":                                {},
		"-filter drop -drop pb":           {Name: "drop", Drop: "pb"},
		"-filter mono":                    {Name: "mono"},
		"-filter lowpass -coefficients 3": {Name: "lowpass", Coefficients: 3},
		"-filter smooth -target 0.2M":     {Name: "smooth", BitRate: 200_000},
	} {
		out := tempFile(t, slices.Concat(data, data)) // longer than what replaces it
		expect(t, exitOK, console{}, append(strings.Fields(args), fast, in, "-o", out)...)
		same(t, filtered(t, data, o), contents(t, out))
	}
}

func TestTheRateIsTheStreamsOwn(t *testing.T) {
	data := clipBytes(t)
	fiveFrames := len(bytes.Join(bytes.SplitN(data, []byte{0, 0, 1, 0}, 7)[:6], []byte{0, 0, 1, 0}))
	log := expect(t, exitOK, console{}, tempFile(t, data[:fiveFrames]))
	assert.Regexp(t, `deadlines +[45] periods`, log, "200 ms, and perhaps a period to find the end")
}

func TestACutAtAPeriodsEndIsFlushedAndCounted(t *testing.T) {
	data, out := clipBytes(t)[:100_000], newPath(t)
	log := expect(t, exitOK, console{}, fast, "-filter=mono", "-o", out, tempFile(t, data))
	assert.Contains(t, log, "damaged    1")
	same(t, filtered(t, data, mpeg.Options{Name: "mono"}), contents(t, out))
}

func TestOutputToTCP(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	received := make(chan []byte, 1)
	go func() {
		defer close(received)
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			data, _ := io.ReadAll(conn)
			received <- data
		}
	}()
	target := "tcp://" + listener.Addr().String()
	expect(t, exitOK, console{}, fast, "-o", target)
	same(t, clipBytes(t), <-received)
}

// The input goes on until the progress line shows that probation is over.
func TestAPipeIsMeasuredAndPromoted(t *testing.T) {
	r, w, err := os.Pipe()
	require.NoError(t, err)
	defer r.Close()
	stdout, err := os.Create(newPath(t))
	require.NoError(t, err)
	defer stdout.Close()

	feeding, promoted := context.WithCancel(t.Context())
	defer promoted()
	data, sent := clipBytes(t), make(chan int, 1)
	go func() {
		defer w.Close()
		times := 0
		for ; feeding.Err() == nil && times < 200; times++ {
			if _, err := w.Write(data); err != nil {
				break
			}
		}
		sent <- times
	}()
	log := expect(t, exitOK, console{r, stdout, &watchedLog{text: "missed, " + string(irs.StateReserved), then: promoted}}, fast, "-o", "-", "-")
	assert.Regexp(t, `filter +cpu \d+ +(\d+\.\d+ ms +){5}`, log)
	same(t, bytes.Repeat(data, <-sent), contents(t, stdout.Name()))
}

func TestAnInterruptKeepsWhatWasWritten(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	out, log := newPath(t), &watchedLog{text: "progress", then: interrupt}
	require.Equal(t, exitInterrupted, run(ctx, []string{"-rate=10k", "-o", out}, console{log: log}))
	assert.Regexp(t, `(?s)deadlines.*interrupted`, log.String())
	assert.True(t, bytes.HasPrefix(clipBytes(t), contents(t, out)))
}

func TestTheInputIsNeverOverwritten(t *testing.T) {
	data := clipBytes(t)
	in, hard, soft := tempFile(t, data), newPath(t), newPath(t)
	outputs := []string{in, "-"}
	if os.Link(in, hard) == nil && os.Symlink(in, soft) == nil {
		outputs = append(outputs, hard, soft)
	}
	file, err := os.OpenFile(in, os.O_RDWR|os.O_APPEND, 0)
	require.NoError(t, err)
	defer file.Close()
	for _, out := range outputs {
		for _, input := range []string{in, "-"} {
			assert.Contains(t, expect(t, exitFailed, console{in: file, out: file}, "-o", out, input), "never overwritten")
			same(t, data, contents(t, in))
		}
	}
}

// mpeg2 is the headers of an MPEG-2 stream, and a token slice.
const mpeg2 = "\x00\x00\x01\xb3\x01\x00\x10\x13\xff\xff\xe0\x18\x00\x00\x01\xb5\x14\x8a\x00\x01\x00\x00" +
	"\x00\x00\x01\x00\x00\x0f\xff\xf8\x00\x00\x01\x01\x12"

func TestARefusalLeavesTheOutputAlone(t *testing.T) {
	for want, input := range map[string]string{
		"it is text":  tempFile(t, []byte("not a video\n")),
		"it is empty": tempFile(t, nil),
		"an MP4":      tempFile(t, []byte("\x00\x00\x00\x18ftypisom")),
		"mono takes only MPEG-1 video, and this is MPEG-2": tempFile(t, []byte(mpeg2)),
		"open ": newPath(t),
		"read ": t.TempDir(),
	} {
		absent, present := newPath(t), tempFile(t, []byte("precious"))
		for _, out := range []string{absent, present} {
			log := expect(t, exitFailed, console{}, "-filter=mono", "-o", out, input)
			assert.Contains(t, log, want)
			assert.Contains(t, log, input)
		}
		assert.NoFileExists(t, absent)
		assert.Equal(t, "precious", string(contents(t, present)))
	}
}

func TestAFailurePartWayRemovesTheOutput(t *testing.T) {
	r, w, err := os.Pipe()
	require.NoError(t, err)
	defer r.Close()
	data := append(bytes.Repeat(clipBytes(t), 3), mpeg2...) // beyond what is probed
	go func() {
		defer w.Close()
		_, _ = w.Write(data) // the run's error tells whether it arrived
	}()
	out := newPath(t)
	log := expect(t, exitFailed, console{in: r}, "-rate=30M", "-filter=mono", "-o", out, "-")
	assert.Contains(t, log, "changes from MPEG-1 to MPEG-2")
	assert.NoFileExists(t, out)
}

func TestAFailureLeavesNothingBehindADanglingLink(t *testing.T) {
	link, target := newPath(t), newPath(t)
	if err := os.Symlink(target, link); err != nil {
		t.Skip("needs symbolic links:", err)
	}
	dst, err := openFile(link, &source{})
	require.NoError(t, err)
	require.ErrorIs(t, dst.finish(irs.ErrRejected), irs.ErrRejected)
	assert.NoFileExists(t, target)
	_, err = os.Readlink(link)
	assert.NoError(t, err)
}

func TestARunOutlivesTheReaderOfItsReport(t *testing.T) {
	r, w, err := os.Pipe()
	require.NoError(t, err)
	defer w.Close()
	require.NoError(t, r.Close())
	out := newPath(t)
	cmd := exec.CommandContext(t.Context(), os.Args[0], fast, "-o", out)
	cmd.Env, cmd.Stderr = append(os.Environ(), mainEnv+"=1"), w
	require.NoError(t, cmd.Run())
	same(t, clipBytes(t), contents(t, out))
}

func TestBadCommandLines(t *testing.T) {
	for args, want := range map[string]string{
		"-filter sepia":                   "choose one of copy, drop",
		"-rate fast":                      "from 1k to 1G",
		"-rate 0":                         "from 1k to 1G",
		"-rate NaN":                       "from 1k to 1G",
		"-rate 2G":                        "from 1k to 1G",
		"-target 1M":                      "only smooth",
		"-filter lowpass -coefficients 0": "from 1 to 64",
		"in.mpg out.mpg":                  "name the output with -o",
		"-o=":                             "give a file",
		"-colour":                         "not defined",
	} {
		assert.Contains(t, expect(t, exitUsage, console{}, strings.Fields(args)...), want)
	}
	assert.Contains(t, expect(t, exitFailed, console{}, "-o", "udp://127.0.0.1"), "tcp://HOST:PORT")
	assert.Contains(t, expect(t, exitFailed, console{}, "-o", "tcp://127.0.0.1"), "missing port")
	help := expect(t, exitOK, console{}, "-h")
	for _, name := range mpeg.Names() {
		assert.Contains(t, help, name)
	}
}

func TestFFmpegDecodesDrop(t *testing.T) {
	out := newPath(t)
	assert.Contains(t, expect(t, exitOK, console{}, fast, "-filter=drop", "-o", out), "100 in, 34 out")
	assert.Equal(t, 34*320*240*3/2, len(mpegtest.Decode(t, contents(t, out))))
}

func TestLeavingAudioOutIsSaid(t *testing.T) {
	in := tempFile(t, mpegtest.Run(t, nil, "-f lavfi -i testsrc2=d=0.2 -f lavfi -i sine=d=0.2 -f mpeg -"))
	assert.Contains(t, expect(t, exitOK, console{}, fast, "-filter=drop", in), "audio is left out")
	assert.NotContains(t, expect(t, exitOK, console{}, fast, in), "left out")
}

func TestSamplesPassThroughCopy(t *testing.T) {
	for _, sample := range mpegtest.Samples(t) {
		out := newPath(t)
		expect(t, exitOK, console{}, "-rate=16M", "-o", out, sample)
		same(t, contents(t, sample), contents(t, out))
	}
}
