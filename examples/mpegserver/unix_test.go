//go:build unix

package main

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAFIFOIsNotAVideo(t *testing.T) {
	t.Parallel()
	s := start(t, roomy)
	require.NoError(t, syscall.Mkfifo(filepath.Join(s.folder, "fifo"), 0o600))
	assert.Equal(t, http.StatusNotFound, get(t, s.url("fifo")).StatusCode)
}

func TestSIGTERMDrainsTheBuiltInClip(t *testing.T) {
	t.Parallel()
	logged, temp := make(logWatcher, 4096), t.TempDir()
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-addr", "127.0.0.1:0")
	cmd.Env, cmd.Stderr = append(os.Environ(), roleEnv+"=server", "TMPDIR="+temp), logged
	require.NoError(t, cmd.Start())
	r := get(t, regexp.MustCompile(`video=(\S+)`).FindStringSubmatch(logged.await(t, "video="))[1])

	require.NoError(t, cmd.Process.Signal(syscall.SIGTERM))
	assert.True(t, bytes.Equal(clipBytes(t, 4*time.Second), body(t, r)))
	assert.NoError(t, cmd.Wait())
	left, err := filepath.Glob(filepath.Join(temp, "mpegserver*"))
	require.NoError(t, err)
	assert.Empty(t, left)
}

// startNginx runs nginx.conf, with only its addresses changed, and returns its URL.
func startNginx(t *testing.T, first, second string) string {
	nginx, err := exec.LookPath("nginx")
	if err != nil {
		if nginx, err = exec.LookPath("/usr/sbin/nginx"); err != nil {
			t.Skip("needs nginx")
		}
	}
	shipped, err := os.ReadFile("nginx.conf")
	require.NoError(t, err)

	// Nginx inherits its socket, as in an upgrade, so there is no port to race for
	// and no start to wait for.
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	defer listener.Close()
	socket, err := listener.File()
	require.NoError(t, err)
	defer socket.Close()

	dir, addr := t.TempDir(), listener.Addr().String()
	conf := "daemon off; pid nginx.pid; error_log stderr; events {} http { access_log off;\n"
	for _, kind := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		conf += fmt.Sprintf("%s_temp_path %[1]s;\n", kind)
	}
	conf += strings.NewReplacer("127.0.0.1:8080", addr, "127.0.0.1:8081", first, "127.0.0.1:8082", second).Replace(string(shipped)) + "}"
	require.NoError(t, os.WriteFile(filepath.Join(dir, "nginx.conf"), []byte(conf), 0o600))

	cmd := exec.CommandContext(t.Context(), nginx, "-p", dir, "-c", "nginx.conf", "-e", "stderr")
	cmd.Env, cmd.ExtraFiles, cmd.Stderr = append(os.Environ(), "NGINX=3;"), []*os.File{socket}, t.Output()
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) } // which ends its worker too
	require.NoError(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	return "http://" + addr
}

func TestNginxPassesOnOnlyVideos(t *testing.T) {
	t.Parallel()
	s := start(t, roomy)
	proxy := startNginx(t, s.addr, s.addr)
	assert.Equal(t, http.StatusNotFound, get(t, proxy+"/debug/irs/..%2f..%2fvideo/").StatusCode)

	const name = "é 100% #1?\n%2e.m1v"
	video := clipBytes(t, 600*time.Millisecond)
	s.put(t, name, video)
	assert.True(t, bytes.Equal(filtered(t, video, "mono"), body(t, get(t, proxy+"/video/"+url.PathEscape(name)+"?filter=mono"))))
}

func TestNginxSpreadsViewersByRefusals(t *testing.T) {
	full, spare := start(t, single), start(t, single)
	proxy := startNginx(t, full.addr, spare.addr)
	require.Len(t, full.fill(t), 1)

	// Nginx does not know of the full server's viewer, and so tries it first.
	assert.True(t, bytes.Equal(clipBytes(t, 600*time.Millisecond), body(t, get(t, proxy+"/video/short.m1v"))))
	assert.Contains(t, spare.logged.await(t, "viewer left"), "short.m1v")

	viewer := get(t, proxy+"/video/long.m1v")
	require.Equal(t, http.StatusOK, viewer.StatusCode)
	assert.Len(t, spare.sched.Snapshot().Graphs, 1)
	refused := get(t, proxy+"/video/long.m1v")
	assert.Equal(t, http.StatusServiceUnavailable, refused.StatusCode, "both are full")
	assert.Equal(t, retryAfter, refused.Header.Get("Retry-After"))

	require.NoError(t, viewer.Body.Close())
	spare.logged.await(t, "viewer left")
	assert.Equal(t, http.StatusOK, get(t, proxy+"/video/long.m1v").StatusCode, "refusals do not take a server out")
	assert.Equal(t, http.StatusNotFound, get(t, proxy+"/debug/irs/").StatusCode)
}

func TestNginxRefusesAlikeWhenAServerIsDown(t *testing.T) {
	full := start(t, single)
	full.fill(t)
	proxy := startNginx(t, full.addr, "unix:"+filepath.Join(os.TempDir(), "mpegserver-down", "socket"))
	for range 4 { // nginx starts with each server in turn
		r := get(t, proxy+"/video/long.m1v")
		assert.Equal(t, http.StatusServiceUnavailable, r.StatusCode)
		assert.Equal(t, retryAfter, r.Header.Get("Retry-After"))
		assert.Contains(t, string(body(t, r)), tryAgain)
	}
	assert.Equal(t, http.StatusNotFound, get(t, proxy+"/video/missing.m1v").StatusCode)
}

func TestNamesInTheListStayText(t *testing.T) {
	t.Parallel()
	s, video := start(t, roomy), clipBytes(t, 200*time.Millisecond)
	const name = `<b>"é" & 100% #1?'.m1v`
	s.put(t, name, video)
	require.NoError(t, syscall.Mkfifo(filepath.Join(s.folder, "fifo.mpg"), 0o600))
	links := s.links(t)
	assert.NotContains(t, links, "fifo.mpg")
	require.Contains(t, links, name)
	assert.True(t, bytes.Equal(video, body(t, get(t, links[name]))))
}
