// Package irshttp joins a scheduler to an HTTP server.
//
// [Gate] keeps a flood of requests from delaying the scheduler's graphs:
//
//	http.ListenAndServe(addr, irshttp.Gate(s, mux))
//
// [Handler] shows the scheduler in a browser, in the manner of net/http/pprof: the load
// on each resource, the graphs and their budgets, the incidents in which periods were
// lost and why, the graphs that were refused, and a timeline of recent periods.
//
//	http.Handle("/debug/irs/", irshttp.Handler(s))
//
// The query picks what is served, and the path is ignored, so the handler works
// under any prefix, stripped or not:
//
//	(none)         the live page
//	?format=json   the same data as JSON
//	?format=trace  the recent task runs, as a file for Perfetto
//
// With incident=ID, each of these has the task runs around that incident in place of the
// recent ones. One that is no longer kept is not found.
//
// # JSON
//
// A field whose name ends in _ns is in nanoseconds, and instants count from the start
// of the scheduler. One that ends in _share is in seconds of a resource's time per
// second. Graphs come worst first, incidents and misses newest first, and spans oldest first. The counts
// under totals are of the open graphs, and those under lifetime include the closed ones.
// These parameters shorten the answer:
//
//	match=TEXT  only the graphs, and their incidents and misses, whose name contains TEXT in any case
//	graphs=N    at most N graphs; the default is all
//	misses=N    at most N misses; the default is 100
//	spans=N     at most the latest N task runs, up to 65,536; the default is 4096
//
// # Security
//
// The page loads nothing from elsewhere, shows names only as text, and cannot change
// the scheduler. It has no access control and reveals every name, so serve it on
// loopback or behind authentication.
package irshttp

import (
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"github.com/goirs/go-irs/irs"
)

// maxSpans bounds what one request for JSON copies of a long trace.
const maxSpans = 1 << 16

// Handler returns a handler that describes s. It costs nothing between requests, and
// keeps working after s is closed.
func Handler(s *irs.Scheduler) http.Handler { return handler{s} }

type handler struct{ sched *irs.Scheduler }

// ServeHTTP ignores errors in writing: they mean that the client has gone.
func (h handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header, query := w.Header(), r.URL.Query()
	header.Set("Cache-Control", "no-store")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Content-Security-Policy", thePage().policy)

	switch format := query.Get("format"); {
	case h.sched == nil:
		http.Error(w, "irshttp: the scheduler is nil: give Handler one from irs.New", http.StatusInternalServerError)
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		header.Set("Allow", "GET, HEAD")
		http.Error(w, "irshttp: this page is read-only: use GET", http.StatusMethodNotAllowed)
	case format == "":
		header.Set("Content-Type", "text/html; charset=utf-8")
		_, _ = w.Write(thePage().html)
	case format == "json" || format == "trace":
		h.serveData(w, query)
	default:
		http.Error(w, fmt.Sprintf("irshttp: format is %q: give json, trace or none", format), http.StatusBadRequest)
	}
}

func (h handler) serveData(w http.ResponseWriter, query url.Values) {
	want, err := parseSelection(query)
	if err != nil {
		http.Error(w, "irshttp: "+err.Error(), http.StatusBadRequest)
		return
	}
	incidents := h.sched.Incidents()
	chosen := slices.IndexFunc(incidents, func(i irs.Incident) bool { return i.ID == int64(want.incident) })
	if query.Has("incident") && chosen < 0 {
		http.Error(w, fmt.Sprintf("irshttp: incident %d is not kept: give the id of one that the JSON lists", want.incident), http.StatusNotFound)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	if query.Get("format") == "trace" {
		name, write := "irs-trace", h.sched.WriteTrace
		if chosen >= 0 {
			name, write = fmt.Sprint("irs-incident-", want.incident), incidents[chosen].WriteTrace
		}
		w.Header().Set("Content-Disposition", `attachment; filename="`+name+`.json"`)
		_ = write(w)
		return
	}
	var spans []irs.Span
	if chosen >= 0 {
		spans = incidents[chosen].Spans
	} else {
		spans = h.sched.Spans(min(want.spans, maxSpans))
	}
	_ = json.NewEncoder(w).Encode(newReport(h.sched.Snapshot(), incidents, spans, want))
}

// A selection is the part of a report that a request asks for.
type selection struct {
	match                 string
	graphs, misses, spans int
	incident              int
}

func parseSelection(query url.Values) (selection, error) {
	want := selection{match: query.Get("match"), graphs: math.MaxInt, misses: 100, spans: 4096}
	for name, limit := range map[string]*int{"graphs": &want.graphs, "misses": &want.misses, "spans": &want.spans, "incident": &want.incident} {
		if !query.Has(name) {
			continue
		}
		n, err := strconv.Atoi(query.Get(name))
		if err != nil || n < 0 {
			return want, fmt.Errorf("%s is %q: give a count of 0 or more", name, query.Get(name))
		}
		*limit = n
	}
	return want, nil
}
