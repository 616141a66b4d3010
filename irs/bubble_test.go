package irs_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
	"github.com/goirs/go-irs/sched"
)

func threeRates() []*irs.Graph {
	return []*irs.Graph{single("fast", ms, 100*us, nothing), single("medium", 10*ms, 2*ms, nothing), single("slow", 100*ms, 20*ms, nothing)}
}

func TestABubbleAdmitsAsProductionDoes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, irs.Config{RequirePreemption: true, Cores: 1})
		assert.True(t, s.Guarantee().Preemptive)
		var apps []*irs.App
		for _, g := range threeRates() {
			apps = append(apps, admit(t, s, g))
		}
		runFor(t, time.Second, apps...)
		assert.Zero(t, s.Snapshot().Totals.Missed)
	})
}

func TestABubbleWithOrdinaryThreadsCountsBlocking(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := irs.Config{Cores: 1, Threads: sched.Threads{Ordinary: true}}
		s, graphs := open(t, cfg), threeRates()
		admit(t, s, graphs[0])
		assert.ErrorContains(t, s.Fits(graphs[2]), "without preemption")

		cfg.RequirePreemption = true
		_, err := irs.New(cfg)
		require.ErrorIs(t, err, irs.ErrNoPreemption)
	})
}
