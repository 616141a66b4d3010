package irsprom

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

func command(t *testing.T, name string, args ...string) *exec.Cmd {
	if _, err := exec.LookPath(name); err != nil {
		t.Skipf("needs %s, from Debian's package prometheus", name)
	}
	return exec.CommandContext(t.Context(), name, args...)
}

// withAMiss serves a scheduler that has awkward names, and has missed one period.
func withAMiss(t *testing.T) http.Handler {
	s, h := export(t, awkward)
	g, buf := sleeper(awkward, ms, 150*ms), irs.NewBuffer(10)
	g.Write("send", io.Discard, buf, irs.OnLink(awkward))
	runOnce(t, s, g)
	return h
}

func TestPromtoolFindsNoFault(t *testing.T) {
	check := command(t, "promtool", "check", "metrics")
	check.Stdin = strings.NewReader(scrapeText(t, withAMiss(t)))
	out, err := check.CombinedOutput()
	assert.NoError(t, err)
	assert.Empty(t, string(out))
}

func manual(t *testing.T) string {
	text, err := os.ReadFile("../../docs/observing.md")
	if err != nil {
		t.Skip("needs a checkout")
	}
	return string(text)
}

func TestManualListsEveryMetric(t *testing.T) {
	text := manual(t)
	_, h := export(t, "named")
	for _, family := range regexp.MustCompile(`# TYPE (\S+)`).FindAllStringSubmatch(scrapeText(t, h), -1) {
		assert.True(t, strings.Contains(text, "`"+family[1]), family[1])
	}
}

func TestPrometheusScrapes(t *testing.T) {
	dir := t.TempDir()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	address := listener.Addr().String()
	require.NoError(t, listener.Close())
	server := command(t, "prometheus", "--config.file", filepath.Join(dir, "config.yml"),
		"--storage.tsdb.path", filepath.Join(dir, "data"), "--web.listen-address", address)

	program := httptest.NewServer(withAMiss(t))
	defer program.Close()
	config := fmt.Appendf(nil, "scrape_configs: [{job_name: irs, scrape_interval: 200ms, static_configs: [{targets: [%q]}]}]", program.Listener.Addr())
	require.NoError(t, os.WriteFile(filepath.Join(dir, "config.yml"), config, 0o600))
	server.Stderr = t.Output()
	require.NoError(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() }) // the test's context has killed it

	// query returns the values of a query's series, or nil if it fails.
	query := func(expression string) (values []string) {
		answer, err := http.Get("http://" + address + "/api/v1/query?query=" + url.QueryEscape(expression))
		if err != nil {
			return nil
		}
		defer answer.Body.Close()
		var body struct {
			Data struct {
				Result []struct{ Value [2]json.Number }
			}
		}
		_ = json.NewDecoder(answer.Body).Decode(&body)
		for _, series := range body.Data.Result {
			values = append(values, series.Value[1].String())
		}
		return values
	}
	for _, isOne := range []string{
		"irs_periods_total",
		"sum(irs_missed_periods_total)",
		"histogram_quantile(0.99, irs_response_seconds_bucket) > bool 0.1",
		fmt.Sprintf("irs_graph_missed_periods_total{graph=%+q}", label(awkward)),
		fmt.Sprintf("irs_resource_reserved_ratio{resource=~%q} > bool 0", "(?s).*quoted.*"),
	} {
		// There are no series before the first scrape, nor after one that has timed out.
		var values []string
		require.Eventually(t, func() bool { values = query(isOne); return values != nil }, time.Minute, 100*ms, isOne)
		assert.Equal(t, []string{"1"}, values, isOne)
	}
}
