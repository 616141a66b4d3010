package main

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/examples/internal/mpeg"
	"github.com/goirs/go-irs/examples/internal/mpegtest"
	"github.com/goirs/go-irs/irs"
)

// filtered is what a filter makes of a whole video at once.
func filtered(t *testing.T, video []byte, name string) []byte {
	info, err := mpeg.Probe(bytes.NewReader(video), int64(len(video)))
	require.NoError(t, err)
	filter, err := mpeg.NewFilter(info, mpeg.Options{Name: name})
	require.NoError(t, err)
	var out bytes.Buffer
	require.NoError(t, filter.Process(&out, video))
	require.NoError(t, filter.Flush(&out))
	return out.Bytes()
}

func TestEveryFilterArrivesExactly(t *testing.T) {
	t.Parallel()
	s, video := start(t, roomy), clipBytes(t, 600*time.Millisecond)
	for _, name := range mpeg.Names() { // in turn, since all at once might not fit a slow core
		r := get(t, s.url("short.m1v?filter="+name))
		assert.Equal(t, "video/mpeg", r.Header.Get("Content-Type"))
		assert.True(t, bytes.Equal(filtered(t, video, name), body(t, r)), name)
	}
}

func TestFFmpegPlaysIt(t *testing.T) {
	t.Parallel()
	video := mpegtest.Run(t, nil, "-f lavfi -i testsrc2=size=160x120:rate=25 -frames:v 12 -c:v mpeg1video -f mpeg1video -")
	s := start(t, roomy)
	s.put(t, "made.m1v", video)
	frames := mpegtest.Run(t, nil, "-i "+s.url("made.m1v?filter=mono")+" -fps_mode passthrough -f rawvideo -pix_fmt yuv420p -")
	assert.Equal(t, 12*160*120*3/2, len(frames))
}

func TestMuxKeepsTheSoundAndTheDuration(t *testing.T) {
	t.Parallel()
	video := mpegtest.Run(t, nil, "-f lavfi -i testsrc2=s=160x120:d=0.6 -f lavfi -i sine=d=0.6 -bf 2 -f mpeg -")
	s := start(t, roomy)
	s.put(t, "made.mpg", video)
	got := body(t, get(t, s.url("made.mpg?filter=DROP&mux=1")))
	assert.Less(t, len(got), len(video))
	const timing = "-show_entries format=duration:stream=codec_type,start_time,duration:stream_side_data="
	assert.Equal(t, mpegtest.Probe(t, video, timing), mpegtest.Probe(t, got, timing))
}

func TestZerosBeforeAVideoAreSkipped(t *testing.T) {
	s, video := start(t, single), clipBytes(t, 600*time.Millisecond)
	s.put(t, "padded.m1v", append(make([]byte, 1<<20+1), video...))
	assert.True(t, bytes.Equal(filtered(t, video, "drop"), body(t, get(t, s.url("padded.m1v?filter=drop")))))
}

func TestARefusedFormatComesWithItsCommand(t *testing.T) {
	t.Parallel()
	s := start(t, roomy)
	s.put(t, "my film.mp4", []byte("\x00\x00\x00\x18ftypisom"))
	r := get(t, s.url("my%20film.mp4"))
	assert.Equal(t, http.StatusUnsupportedMediaType, r.StatusCode)
	assert.Regexp(t, `(?s)an MP4.*ffmpeg -i 'my film.mp4' .* 'my film-mpeg1.mpg'`, string(body(t, r)))
}

func TestHTTP10GetsNoChunks(t *testing.T) {
	t.Parallel()
	s := start(t, roomy)
	r, err := http.ReadResponse(bufio.NewReader(send(t, s.addr, "GET /video/short.m1v HTTP/1.0\r\n\r\n")), nil)
	require.NoError(t, err)
	assert.Empty(t, r.TransferEncoding)
	assert.True(t, bytes.Equal(clipBytes(t, 600*time.Millisecond), body(t, r)))
}

func TestHeadKeepsNoReservation(t *testing.T) {
	t.Parallel()
	s := start(t, roomy)
	r, err := client.Head(s.url("long.m1v"))
	require.NoError(t, err)
	assert.Equal(t, http.StatusOK, r.StatusCode)
	assert.Empty(t, s.sched.Snapshot().Graphs)
}

func TestAFullServerRefusesABurst(t *testing.T) {
	s := start(t, narrow)
	viewers := s.fill(t)
	before := s.sched.Snapshot().Graphs

	var burst sync.WaitGroup
	for range 50 {
		burst.Go(func() {
			r, err := client.Get(s.url("long.m1v"))
			if !assert.NoError(t, err) {
				return
			}
			defer r.Body.Close()
			reason, _ := io.ReadAll(io.LimitReader(r.Body, 1000))
			assert.Equal(t, http.StatusServiceUnavailable, r.StatusCode)
			assert.Equal(t, retryAfter, r.Header.Get("Retry-After"))
			assert.Regexp(t, "^the server is full: .*network bandwidth.*try again in 5 seconds", string(reason))
			assert.NotContains(t, string(reason), "graph")
		})
	}
	burst.Wait()

	after := s.sched.Snapshot().Graphs
	require.Len(t, after, len(viewers))
	want := clipBytes(t, 300*time.Millisecond)
	for i, r := range viewers {
		assert.Equal(t, irs.StateReserved, after[i].State)
		assert.Equal(t, before[i].Tasks[1].End, after[i].Tasks[1].End)
		got := make([]byte, len(want))
		_, err := io.ReadFull(r.Body, got)
		require.NoError(t, err)
		assert.True(t, bytes.Equal(want, got))
	}
}

func TestADisconnectFreesTheReservation(t *testing.T) {
	s := start(t, single)
	require.NoError(t, s.fill(t)[0].Body.Close())
	s.logged.await(t, "viewer left")
	assert.Equal(t, http.StatusOK, get(t, s.url("long.m1v")).StatusCode)
}

func TestAViewerMayCloseItsSendingHalf(t *testing.T) {
	t.Parallel()
	conn := send(t, start(t, roomy).addr, "GET /video/short.m1v HTTP/1.0\r\n\r\n")
	require.NoError(t, conn.(*net.TCPConn).CloseWrite())
	response, err := io.ReadAll(conn)
	require.NoError(t, err)
	assert.True(t, bytes.HasSuffix(response, clipBytes(t, 600*time.Millisecond)))
}

func TestAStalledViewerIsDropped(t *testing.T) {
	t.Parallel()
	s := start(t, roomy, func(s *server) { s.stall = time.Second })
	// Padding makes it fast enough to fill the sockets soon.
	s.put(t, "fast.m1v", bytes.Repeat(append(clipBytes(t, time.Second), make([]byte, 500e3)...), 20))
	r := get(t, s.url("fast.m1v"))
	assert.Contains(t, s.logged.await(t, "viewer left"), errStalled.Error())
	assert.Empty(t, s.sched.Snapshot().Graphs)
	_, err := io.ReadAll(r.Body)
	assert.Error(t, err, "it must not look complete")
}

func TestASlowRequestIsDropped(t *testing.T) {
	t.Parallel()
	s := start(t, roomy, func(s *server) { s.stall = 4 * period })
	_, err := io.ReadAll(send(t, s.addr, "GET /video/short.m1v HTTP/1.1\r\nHost: "))
	assert.NotErrorIs(t, err, os.ErrDeadlineExceeded)
}

func TestDrainLetsViewersFinish(t *testing.T) {
	t.Parallel()
	s := start(t, roomy, func(s *server) { s.drain = hang })
	r := get(t, s.url("short.m1v"))
	require.NoError(t, s.stop())
	assert.True(t, bytes.Equal(clipBytes(t, 600*time.Millisecond), body(t, r)))
}

func TestDrainCutsOffVisibly(t *testing.T) {
	t.Parallel()
	s := start(t, roomy)
	chunked := get(t, s.url("long.m1v"))
	plain, err := http.ReadResponse(bufio.NewReader(send(t, s.addr, "GET /video/long.m1v HTTP/1.0\r\n\r\n")), nil)
	require.NoError(t, err)
	require.NoError(t, s.stop())
	for _, r := range []*http.Response{chunked, plain} {
		_, err := io.ReadAll(r.Body)
		assert.Error(t, err)
	}
	assert.Empty(t, s.sched.Snapshot().Graphs)
}

func TestBadRequests(t *testing.T) {
	t.Parallel()
	s := start(t, roomy)
	s.put(t, "empty.mpg", nil)
	s.put(t, "text.mpg", []byte("These are not the pictures you are looking for.\n"))
	require.NoError(t, os.Mkdir(filepath.Join(s.folder, "folder"), 0o700))
	require.NoError(t, os.Mkdir(filepath.Join(s.folder, ".folder"), 0o700))
	for _, name := range []string{".hidden.m1v", "folder/.hidden.m1v", ".folder/short.m1v"} {
		s.put(t, name, clipBytes(t, time.Second))
	}
	for video, want := range map[string]int{
		"":                                  http.StatusNotFound,
		"missing.mpg":                       http.StatusNotFound,
		"folder":                            http.StatusNotFound,
		"short.m1v%00":                      http.StatusNotFound,
		"short.m1v?filter=blur":             http.StatusBadRequest,
		"short.m1v?filter=%zz":              http.StatusBadRequest,
		"short.m1v?filtre=mono":             http.StatusBadRequest,
		"short.m1v?mux=perhaps":             http.StatusBadRequest,
		"short.m1v?filter=mono&filter=drop": http.StatusBadRequest,
		".hidden.m1v":                       http.StatusNotFound,
		"folder/.hidden.m1v":                http.StatusNotFound,
		".folder/short.m1v":                 http.StatusNotFound,
		"empty.mpg":                         http.StatusUnsupportedMediaType,
		"text.mpg":                          http.StatusUnsupportedMediaType,
	} {
		r := get(t, s.url(video))
		assert.Equal(t, want, r.StatusCode, video)
		assert.NotContains(t, string(body(t, r)), s.folder)
	}
}

func TestNothingLeadsOutOfTheFolder(t *testing.T) {
	t.Parallel()
	s, outside := start(t, roomy), t.TempDir()
	secret := filepath.Join(outside, "secret.m1v")
	require.NoError(t, os.WriteFile(secret, clipBytes(t, time.Second), 0o600))
	up := "../" + filepath.Base(outside)
	for name, target := range map[string]string{"absolute": secret, "relative": up + "/secret.m1v", "door": up, "inside": "short.m1v"} {
		if err := os.Symlink(target, filepath.Join(s.folder, name)); err != nil {
			t.Skip("needs symbolic links:", err)
		}
	}
	for _, video := range []string{
		"absolute", "relative", "door/secret.m1v", up + "/secret.m1v",
		"%2e%2e%2f" + filepath.Base(outside) + "%2fsecret.m1v", "%2f" + filepath.ToSlash(secret)[1:],
	} {
		assert.Equal(t, http.StatusNotFound, get(t, s.url(video)).StatusCode, video)
	}
	assert.Equal(t, http.StatusOK, get(t, s.url("inside")).StatusCode)
}

func TestTheDashboardShowsViewers(t *testing.T) {
	t.Parallel()
	s := start(t, roomy)
	get(t, s.url("long.m1v?filter=mono"))
	assert.Contains(t, string(body(t, get(t, "http://"+s.addr+"/debug/irs/?format=json"))), "long.m1v (mono) to 127.0.0.1")
}
