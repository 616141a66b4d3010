package main

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
)

func TestMain(m *testing.M) {
	load.HogIfAsked()
	m.Run()
}

func TestPunctualLoopsLoseNothing(t *testing.T) {
	for name, on := range map[string]runner{"ticker": onTicker, "Every": onEvery} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				records, err := trial{time.Second, func(time.Duration) {}}.run(on)
				require.NoError(t, err)
				for i, due := range []int{1000, 100, 10} {
					assert.Equal(t, record{due: due, kept: due, began: [4]int{due}}, records[i])
				}
			})
		})
	}
}

func TestAStallLosesItsPeriodAndThoseThatItCovers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r record
		calls, audio := 0, loops[1]
		stallOnce := func(time.Duration) {
			if calls++; calls == 5 {
				time.Sleep(35 * ms)
			}
		}
		require.NoError(t, onTicker(audio, trial{time.Second, stallOnce}.work(audio, &r)))
		assert.Equal(t, record{due: 100, kept: 97, began: [4]int{97, 0, 1, 0}}, r)

		var out strings.Builder
		report(&out, []record{r, r, r}, []record{r, r, r})
		assert.Regexp(t, `audio, 2ms per 10ms +3.0 %  3 of 100 +3.0 %`, out.String())
		assert.Regexp(t, `up to 10ms +1.0 %  # `, out.String())
		assert.Regexp(t, `never ran +2.0 %  # `, out.String())
	})
}

func TestTheProgramReportsBothHosts(t *testing.T) {
	var out strings.Builder
	require.NoError(t, options{length: 100 * ms, hogs: 1}.run(&out))
	assert.Regexp(t, `(?s)Idle: tickers \.{10} Every \.{10}\n.* of 100\n.*Beside 1 busy.* of 100\n.*Every ran with`, out.String())
}

func TestWithoutPrivilegeItSaysHowToGetIt(t *testing.T) {
	g := irs.Guarantee{Reason: "not permitted"}
	assert.Regexp(t, `(?s)without real-time priority.*not permitted.*sudo`, explain(g, "linux"))
	assert.Contains(t, explain(g, "darwin"), "needs Linux")
}

func TestBadFlagsAreRefused(t *testing.T) {
	assert.ErrorContains(t, options{length: ms, hogs: 1}.check(nil), "-length")
	assert.ErrorContains(t, options{length: time.Second}.check(nil), "-hogs")
	assert.ErrorContains(t, options{length: time.Second, hogs: 1}.check([]string{"x"}), "-help")
}
