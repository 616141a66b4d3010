package platform

import (
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
)

func TestTheTightestLimitOnMemoryCounts(t *testing.T) {
	root := fstest.MapFS{}
	set := func(name, text string) { root[name] = &fstest.MapFile{Data: []byte(text)} }
	assert.EqualValues(t, int64(4<<30), readMemoryLimit(root), "nothing is known")
	set("proc/meminfo", "MemTotal:       16777216 kB\nMemFree: 1 kB\n")
	set("proc/self/cgroup", "0::/pod/app\n")
	set("proc/self/mountinfo", "30 20 0:26 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw\n")
	set("sys/fs/cgroup/pod/app/memory.max", "max\n")
	assert.EqualValues(t, int64(16<<30), readMemoryLimit(root))
	set("sys/fs/cgroup/pod/memory.max", "536870912\n")
	assert.EqualValues(t, 512<<20, readMemoryLimit(root))
}
