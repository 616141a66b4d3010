package main

import (
	"context"
	"encoding/json"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// visitor is added to the page. It presses the button, and reports once the browser has played
// two seconds, or the page has given up.
const visitor = `<script>
toggle.click();
const watching = setInterval(async () => {
  const r = await received();
  if (!peer || r?.packetsReceived >= 100 && r.totalAudioEnergy > 0 && figures.textContent) {
    clearInterval(watching);
    fetch("/report", {method: "POST", body: JSON.stringify({...r, state: state.textContent, figures: figures.textContent})});
  }
}, 100);
</script>`

// A report is what the page says, and Chromium's statistics of the stream.
type report struct {
	State, Figures                              string
	PacketsReceived, PacketsLost, BytesReceived int
	TotalSamplesReceived, ConcealedSamples      int
	TotalAudioEnergy, Jitter                    float64
}

func visit(t *testing.T, url string, mux *http.ServeMux) report {
	var browser string
	for _, name := range []string{"google-chrome", "chromium-browser", "chromium"} {
		if found, err := exec.LookPath(name); err == nil {
			browser = found
		}
	}
	if browser == "" {
		t.Skip("needs Chromium on PATH")
	}
	reports := make(chan report, 8)
	mux.HandleFunc("GET /visit", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte(string(page) + visitor)) })
	mux.HandleFunc("POST /report", func(_ http.ResponseWriter, r *http.Request) {
		var seen report
		assert.NoError(t, json.NewDecoder(r.Body).Decode(&seen))
		reports <- seen
	})

	// The browser's processes may write to its profile after it has ended, which would fail t.TempDir.
	profile, err := os.MkdirTemp("", "profile")
	require.NoError(t, err)
	defer os.RemoveAll(profile)
	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync", "--user-data-dir=" + profile, "--enable-logging=stderr",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-features=WebRtcHideLocalIpsWithMdns,MediaRouter",
		"--allow-loopback-in-peer-connection", "--autoplay-policy=no-user-gesture-required", "--disable-audio-output",
		// Permission for a microphone, which is never opened, lets the page use loopback on a host with no route.
		"--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream",
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // it will not start as root otherwise
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	var console strings.Builder
	cmd := exec.CommandContext(ctx, browser, append(args, url+"/visit")...)
	cmd.Stderr, cmd.WaitDelay = &console, 5*time.Second
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	require.NoError(t, cmd.Start())
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		err = cmd.Wait()
	}()
	select {
	case seen := <-reports:
		cancel()
		<-ended
		assert.Empty(t, regexp.MustCompile(":CONSOLE.*source: http.*").FindAllString(console.String(), -1), "the page's own messages")
		return seen
	case <-ended:
	}
	if strings.Contains(console.String(), "No usable sandbox") {
		t.Skip("Chromium has no sandbox that this user may use")
	}
	t.Fatalf("the page made no report: %v\n%s", err, console.String())
	return report{}
}

func TestBrowserHearsTheStream(t *testing.T) {
	url, mux, _ := onAir(t, many)
	seen := visit(t, url, mux)
	t.Logf("%+v", seen)
	assert.Equal(t, "On air.", seen.State)
	assert.Contains(t, seen.Figures, "0 lost")
	assert.Zero(t, seen.PacketsLost)
	assert.Equal(t, seen.PacketsReceived*frameSize, seen.BytesReceived)
	assert.Positive(t, seen.TotalAudioEnergy)
}

func TestBrowserSaysThatTheStationIsFull(t *testing.T) {
	url, mux, _ := onAir(t, none)
	assert.Contains(t, visit(t, url, mux).State, "The station is full")
}
