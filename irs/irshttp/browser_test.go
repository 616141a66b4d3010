package irshttp

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

// browse returns the body of the page that h serves, once its script has drawn it.
// Anything on the console, such as an exception or a breach of the content security
// policy, fails the test.
func browse(t *testing.T, h http.Handler, path string) string {
	var browser string
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if found, err := exec.LookPath(name); err == nil && browser == "" {
			browser = found
		}
	}
	if browser == "" {
		t.Skip("needs Chromium on PATH")
	}
	server := httptest.NewServer(h)
	defer server.Close()

	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync", "--user-data-dir=" + t.TempDir(),
		"--enable-logging=stderr", "--virtual-time-budget=1500", "--dump-dom",
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // it will not start as root otherwise
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	var console strings.Builder
	cmd := exec.CommandContext(ctx, browser, append(args, server.URL+path)...)
	cmd.Stderr, cmd.WaitDelay = &console, 10*time.Second
	dom, err := cmd.Output()
	if err != nil && strings.Contains(console.String(), "No usable sandbox") {
		t.Skip("Chromium has no sandbox that this user may use")
	}
	require.NoError(t, err, console.String())
	assert.NotContains(t, console.String(), ":CONSOLE")

	_, body, _ := strings.Cut(string(dom), "<body>")
	body, _, _ = strings.Cut(body, `<script>"use strict"`)
	return body
}

// textOf returns the text of the element with the given id, up to its end tag.
func textOf(t *testing.T, body, id, end string) string {
	_, rest, found := strings.Cut(body, `id="`+id+`"`)
	require.True(t, found, id)
	rest, _, _ = strings.Cut(rest, end)
	return html.UnescapeString(regexp.MustCompile(`<("[^"]*"|[^">])*>`).ReplaceAllString(rest, ""))
}

func TestBrowserShowsHostileNamesAsText(t *testing.T) {
	names := []string{
		`<img src=x onerror=alert(1)>`, `</script><script>alert(1)</script>`, `"'><svg onload=alert(1)>`,
		"${alert(1)} &amp; {{.}}", "__proto__", "\u202egnp.exe 日本語", strings.Repeat("long", 2000),
	}
	s := open(t)
	for _, name := range names {
		missOnce(t, s, name, "task "+name)
	}
	admitIdle(t, s, 1000-len(names))

	body := browse(t, http.StripPrefix("/debug/irs/", Handler(s)), "/debug/irs/")
	for _, name := range names {
		assert.Contains(t, textOf(t, body, "graphs", "</section>"), name)
		assert.Contains(t, textOf(t, body, "misses", "</section>"), "task "+name)
	}
	assert.Contains(t, textOf(t, body, "timeline", "</section>"), "task "+names[len(names)-1]+" waited")
	assert.Contains(t, textOf(t, body, "guarantee", "</p>"), s.Guarantee().String())
	assert.Contains(t, textOf(t, body, "resources", "</section>"), s.Snapshot().Resources[0].Name)
	assert.Contains(t, textOf(t, body, "shown", "</small>"), "50 of 1,000")
	assert.NotRegexp(t, `<(img|script|svg onload)`, regexp.MustCompile(`="[^"]*"`).ReplaceAllString(body, ""))
}

// The report is made up, since a test cannot make a process crowded at will.
func TestBrowserShowsRefusalsCausesAndNotes(t *testing.T) {
	const markup = "<img src=x>"
	started, by := time.Now(), map[irs.Cause]int64{irs.CauseNoP: 130, irs.CausePeer: 5}
	shot := irs.Snapshot{
		Guarantee: irs.Guarantee{Preemptive: true, Defeated: "use irshttp.Gate"}, Started: started, Uptime: 140400 * ms, Refused: 674,
		LastRefusal: irs.Event{Time: started.Add(139 * time.Second), Graph: markup, Err: errors.New("the link is full")},
		Totals:      irs.Totals{Periods: 9000, Missed: 135, MissedBy: by, Merged: 7, Dropped: 8, Failed: 1},
		Graphs: []irs.Stats{{
			Name: "mixer", Period: 999700 * time.Nanosecond, Overdue: 26*time.Hour + time.Minute, Merged: 7, Members: 12, Lag: 17 * ms,
			Queues: []irs.QueueStats{{Size: 4, Depth: 3, Dropped: 8}}, LastMiss: irs.Event{Kind: irs.EventMissed, Cause: irs.CausePeer},
			Tasks: []irs.TaskStats{{Name: "send", Backlog: 1200, Buffered: 500, BufferSize: 64000}, {Name: markup, Failed: 1, LastFailure: markup, Idle: true}},
		}},
	}
	incidents := []irs.Incident{{ID: 7, Graph: "mixer", FirstMiss: irs.Event{Task: "send"}, Period: 4100, Missed: 2, Cause: irs.CauseMutex, Culprit: markup}}
	page := Handler(open(t))
	body := browse(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Query().Has("format") {
			assert.NoError(t, json.NewEncoder(w).Encode(newReport(shot, incidents, nil, selection{graphs: 9, misses: 9})))
			return
		}
		page.ServeHTTP(w, r)
	}), "/")

	for _, want := range []struct{ id, end, text string }{
		{"guarantee", "</p>", "use irshttp.Gate"},
		{"mode", "</span>", "defeated"},
		{"totals", "</dl>", "Refused674Periods9,000Missed135"},
		{"totals", "</dl>", "Merged triggers7Queue drops8Optional failures1Uptime2 min 20 s"},
		{"refusal", "</p>", "1.4 s ago: " + markup + ": the link is full"},
		{"causes", "</ul>", "130 × no idle P. The program's goroutines"},
		{"misses", "</section>", "mixersendmutex" + markup + "4,10020"},
		{"graphs", "</section>", "1.2 kB12 memberslags by 17 ms"},
		{"graphs", "</section>", "send: 500 B of 64 kB buffered"},
		{"graphs", "</section>", "1 ms"},
		{"graphs", "</section>", "overdue by 1 d 2 h7 triggers mergedqueue: 3 of 4, 8 dropped"},
		{"graphs", "</section>", markup + ": 1 failure" + markup + ": no endpoint"},
	} {
		assert.Contains(t, textOf(t, body, want.id, want.end), want.text)
	}
}

func TestBrowserHoldsTheTimelineOnAnIncident(t *testing.T) {
	s := open(t)
	missOnce(t, s, "early", "stumble")
	missOnce(t, s, "late", "trip")
	id := fmt.Sprint(s.Incidents()[0].ID)
	body := browse(t, Handler(s), "/?incident="+id)
	assert.Contains(t, textOf(t, body, "held", "</span>"), "incident "+id)
	assert.Contains(t, textOf(t, body, "timeline", "</section>"), "early: stumble waited")
	assert.Contains(t, body, `href="?format=trace&amp;incident=`+id+`"`)
}

func TestBrowserFiltersByName(t *testing.T) {
	s := open(t)
	admitIdle(t, s, 100)
	graphs := textOf(t, browse(t, Handler(s), "/irs?match=idle-99"), "graphs", "</section>")
	assert.Equal(t, 1, strings.Count(graphs, "idle-"))
	assert.Contains(t, graphs, "idle-99")
}
