package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

func serve(t *testing.T, bytesPerSecond float64) (url string, s *irs.Scheduler) {
	cfg := schedulerConfig(bytesPerSecond)
	cfg.Overhead = 10 * time.Microsecond // a measured one changes, and with it how many callers fit
	s, err := irs.New(cfg)
	require.NoError(t, err)
	b, err := newBridge(s, "127.0.0.1:0")
	require.NoError(t, err)
	web := httptest.NewServer(newServer(b))
	t.Cleanup(func() {
		web.Close()
		assert.NoError(t, b.close())
		assert.NoError(t, s.Close())
	})
	return web.URL, s
}

func request(t *testing.T, method, url string) (status int, c answer) {
	r, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	require.NoError(t, err)
	response, err := http.DefaultClient.Do(r)
	require.NoError(t, err)
	defer response.Body.Close()
	if response.StatusCode == http.StatusCreated {
		require.NoError(t, json.NewDecoder(response.Body).Decode(&c))
	}
	return response.StatusCode, c
}

func listen(t testing.TB, port int) (*net.UDPConn, error) {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port})
	if err == nil {
		t.Cleanup(func() { _ = conn.Close() })
	}
	return conn, err
}

func portOf(conn *net.UDPConn) int { return conn.LocalAddr().(*net.UDPAddr).Port }

func place(t *testing.T, url string, ear *net.UDPConn) (status int, c answer) {
	return request(t, "POST", fmt.Sprint(url, "/calls?port=", portOf(ear)))
}

func TestFullBridgeRefusesACaller(t *testing.T) {
	url, _ := serve(t, 1e6)
	ear, err := listen(t, 0)
	require.NoError(t, err)
	status, first := place(t, url, ear)
	require.Equal(t, http.StatusCreated, status)
	for n := 0; status == http.StatusCreated; n++ {
		require.Less(t, n, 100)
		status, _ = place(t, url, ear)
	}
	require.Equal(t, http.StatusServiceUnavailable, status)

	for _, want := range []int{http.StatusNoContent, http.StatusNotFound} {
		status, _ = request(t, "DELETE", url+"/calls/"+first.ID)
		assert.Equal(t, want, status)
	}
	status, _ = place(t, url, ear)
	assert.Equal(t, http.StatusCreated, status, "a caller who leaves makes room")
}

func TestBadInputIsRefused(t *testing.T) {
	url, _ := serve(t, 1e6)
	for _, query := range []string{"", "?port=0", "?port=65536", "?port=x"} {
		status, _ := request(t, "POST", url+"/calls"+query)
		assert.Equal(t, http.StatusBadRequest, status, query)
	}
	for args, want := range map[string]string{"-bandwidth NaN": "out of range", "-cpus x": "give numbers", "extra": "unexpected argument", "-addr x": "missing port"} {
		assert.ErrorContains(t, run(t.Context(), strings.Fields(args), io.Discard), want)
	}
}

func TestProgramEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	var log bytes.Buffer
	require.NoError(t, run(ctx, []string{"-addr", "127.0.0.1:0"}, &log))
	assert.Contains(t, log.String(), "taking calls")
}

func ffmpeg(t *testing.T, format string, args ...any) *exec.Cmd {
	if _, err := exec.LookPath("ffmpeg"); err != nil {
		t.Skip("ffmpeg is not installed")
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return exec.CommandContext(ctx, "ffmpeg", strings.Fields("-v error -nostdin "+fmt.Sprintf(format, args...))...)
}

func TestDecodingAgreesWithFFmpeg(t *testing.T) {
	var codes []byte
	for code := range 256 {
		codes = append(codes, byte(code))
	}
	for law, table := range map[string]*[256]int16{"mulaw": fromMuLaw, "alaw": fromALaw} {
		decoder := ffmpeg(t, "-f %s -i - -f s16le -", law)
		decoder.Stdin = bytes.NewReader(codes)
		output, err := decoder.Output()
		require.NoError(t, err)
		var want [256]int16
		require.NoError(t, binary.Read(bytes.NewReader(output), binary.LittleEndian, &want))
		assert.Equal(t, want, *table, law)
	}
}

// portPair returns sockets on a port and on the next one, as RTP and RTCP need.
func portPair(t *testing.T) (conn, next *net.UDPConn) {
	for {
		conn, err := listen(t, 0)
		require.NoError(t, err)
		if next, err := listen(t, portOf(conn)+1); err == nil {
			return conn, next
		}
	}
}

// Each step waits for what ffmpeg hears, and not for a time.
func TestFFmpegHearsTheMixWhileASenderStopsAndReturns(t *testing.T) {
	url, s := serve(t, 1e8)
	join := func(ear *net.UDPConn) int {
		status, c := place(t, url, ear)
		require.Equal(t, http.StatusCreated, status)
		return c.Port
	}
	start := func(cmd *exec.Cmd) (stop func()) {
		require.NoError(t, cmd.Start())
		stop = func() { _, _ = cmd.Process.Kill(), cmd.Wait() }
		t.Cleanup(stop)
		return stop
	}
	say := func(hertz int, codec string, port int) (stop func()) {
		return start(ffmpeg(t, "-re -f lavfi -i sine=%d:r=8000:samples_per_frame=160 -c:a %s -f rtp udp://127.0.0.1:%d", hertz, codec, port))
	}
	deaf, err := listen(t, 0)
	require.NoError(t, err)
	ear, control := portPair(t)
	steady, fickle := join(deaf), join(deaf)
	receiver := ffmpeg(t, "-localaddr 127.0.0.1 -analyzeduration 1 -i rtp://127.0.0.1:%d -flush_packets 1 -f mulaw -", portOf(ear))
	output, err := receiver.StdoutPipe()
	require.NoError(t, err)
	join(ear)
	require.NoError(t, errors.Join(ear.Close(), control.Close()))
	start(receiver)

	var audio []byte
	until := func(hertz float64, mark string) {
		for marks := ""; !strings.HasSuffix(marks, strings.Repeat(mark, 50)); {
			next := make([]byte, frameSize)
			_, err := io.ReadFull(output, next)
			require.NoError(t, err, "waiting for a second of %q at %v Hz, after %s", mark, hertz, marks)
			audio, marks = append(audio, next...), marks+heard(next, hertz)
		}
	}
	until(400, ".") // the receiver has its ports, so no sender can take them
	say(400, "pcm_mulaw", steady)
	stop := say(1000, "pcm_alaw", fickle)
	until(400, "#")
	until(1000, "#")
	audio = nil
	stop()
	until(1000, ".")
	say(1000, "pcm_alaw", fickle)
	until(1000, "#")

	// A machine that stalls ffmpeg or the bridge makes gaps of its own, so this allows for
	// any but one as long as the absence. The test in virtual time allows for none.
	marks := heard(audio, 400)
	assert.NotContains(t, marks, strings.Repeat(".", 40))
	t.Logf("%d of %d frames lacked the steady tone; %d periods were missed", strings.Count(marks, "."), len(marks), s.Snapshot().Totals.Missed)
}
