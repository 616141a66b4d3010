package main

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/sched/schedtest"
)

func TestConformance(t *testing.T) {
	device := newGPU(time.Millisecond)
	defer device.close()
	schedtest.Run(t, func(*testing.T) (sched.Task, []byte) {
		return &kernel{gpu: device, cost: time.Millisecond, run: func() error { return nil }}, nil
	})
}

func TestCamerasFillTheDeviceAndRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		require.NoError(t, run(&out, 3))
		assert.Regexp(t, "not admitted.*gpu", out.String())
		assert.Contains(t, out.String(), "camera-2: 3 periods, 0 missed")
	})
}
