package main

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

var tellPolicy = newHelper("tell policy", func([]string) { fmt.Println(must(unix.SchedGetAttr(0, 0)).Policy) })

func init() {
	own, helpers := metric{Name: "own"}, metric{Name: "helper's"}
	policies := func(t *trial) {
		var policy float64
		must(fmt.Fscan(tellPolicy.start(), &policy))
		t.report(helpers, policy)
		t.report(own, float64(must(unix.SchedGetAttr(0, 0)).Policy))
	}
	add(row{name: "test: policies", workload: workload{policies, policies}, metrics: []metric{own, helpers}, turns: 1})
}

func TestOnlyTheLastContenderIsRealTime(t *testing.T) {
	if !isPrivileged() {
		t.Skip("needs permission to use SCHED_RR")
	}
	_, b, err := play(t, "^test: policies")
	require.NoError(t, err)
	assert.Equal(t, map[string][]float64{library: {0}, plainGo: {0}, roundRobin: {unix.SCHED_RR}}, b.Rows[0].Scores[0].Turns)
	assert.Equal(t, map[string][]float64{library: {0}, plainGo: {0}, roundRobin: {0}}, b.Rows[0].Scores[1].Turns)
}
