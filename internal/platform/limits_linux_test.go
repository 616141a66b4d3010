//go:build !irs_portable

package platform

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

// On a host with many CPUs, the first buffer ends anywhere in a line.
func TestStealMeterReadsEveryCPUWhateverItsBuffer(t *testing.T) {
	for size := 1; size < 400; size++ {
		m, cpus := StealMeter{buf: make([]byte, size)}, []int(nil)
		native.Stolen(&m, func(cpu int, stolen, total time.Duration) {
			assert.LessOrEqual(t, stolen, total)
			cpus = append(cpus, cpu)
		})
		allowed := allowedCPUs()
		assert.Subset(t, cpus, allowed.list(), "%d bytes", size)
	}
}

func TestCPUSetsGoBeyond1024(t *testing.T) {
	cpus := []int{0, 31, 32, 63, 64, 1023, 1024, 4097, maxCPUs - 1}
	set := setOf(append([]int{-1, maxCPUs}, cpus...))
	assert.Equal(t, cpus, set.list())
	assert.False(t, native.CanPin(maxCPUs), "a CPU that no set can name")
}
