package irshttp

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// releasedFields lists, for each object of the released JSON, the fields of each type.
// More may be added to the JSON, but none of these may go or change its type.
var releasedFields = func() map[string]map[string]string {
	usage := "runs missed overran busy_ns "
	quantiles := map[string]string{"number": "p50_ns p90_ns p99_ns max_ns"}
	fields := map[string]map[string]string{
		"":           {"number": "uptime_ns dropped_events matched_graphs"},
		".guarantee": {"bool": "preemptive", "string": "reason text", "list": "cpus"},
		".totals":    {"number": "graphs periods missed skipped"},
		".resources": {"string": "name", "number": usage + "capacity_share reserved_share free_share load_share"},
		".graphs": {
			"string": "name state", "number": "id period_ns deadline_ns phase_ns periods missed missed_unreserved skipped",
		},
		".graphs.tasks": {"string": "name resource", "number": usage + "cost_ns window_start_ns window_end_ns"},
		".misses":       {"string": "graph task resource", "number": "at_ns graph_id waited_ns ran_ns followers late_ns cost_ns"},
		".spans": {
			"string": "graph task resource", "bool": "missed",
			"number": "graph_id release_ns ready_ns began_ns ended_ns deadline_ns used_ns",
		},
	}
	for _, path := range strings.Fields(`.resources.used .resources.response .resources.lateness .graphs.response .graphs.lateness
		.graphs.tasks.used .graphs.tasks.response .graphs.tasks.lateness`) {
		fields[path] = quantiles
	}
	return fields
}()

// collectTypes notes the type of every value in decoded JSON, by its path.
func collectTypes(types map[string]string, path string, value any) {
	switch value := value.(type) {
	case map[string]any:
		for name, field := range value {
			collectTypes(types, path+"."+name, field)
		}
	case []any:
		for _, item := range value {
			collectTypes(types, path, item)
		}
		types[path] = "list"
	case float64:
		types[path] = "number"
	default:
		types[path] = fmt.Sprintf("%T", value)
	}
}

func TestReleasedJSONFieldsStay(t *testing.T) {
	s := openCooperative(t) // so that the guarantee has a reason
	missOnce(t, s, "camera", "encode")
	var decoded any
	require.NoError(t, json.Unmarshal(get(Handler(s), "/?format=json").Body.Bytes(), &decoded))
	types := map[string]string{}
	collectTypes(types, "", decoded)

	for object, byType := range releasedFields {
		for want, names := range byType {
			for name := range strings.FieldsSeq(names) {
				assert.Equal(t, want, types[object+"."+name], object+"."+name)
			}
		}
	}
	for _, list := range strings.Fields(".resources .graphs .graphs.tasks .misses .spans") {
		assert.Equal(t, "list", types[list], list)
	}
}

func TestReleasedRoutesStay(t *testing.T) {
	h := Handler(open(t))
	for url, want := range map[string]string{
		"/":             "text/html; charset=utf-8",
		"/any/path":     "text/html; charset=utf-8",
		"/?match=a":     "text/html; charset=utf-8",
		"/?format=json": "application/json",
		"/?format=json&match=a&graphs=1&misses=1&spans=1": "application/json",
		"/?format=trace": "application/json",
	} {
		w := get(h, url)
		assert.Equal(t, http.StatusOK, w.Code, url)
		assert.Equal(t, want, w.Header().Get("Content-Type"), url)
	}
}
