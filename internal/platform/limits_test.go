package platform

import (
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
)

func mockRoot(files map[string]string) fstest.MapFS {
	root := fstest.MapFS{}
	for path, text := range files {
		root[path] = &fstest.MapFile{Data: []byte(text)}
	}
	return root
}

func TestReadShares(t *testing.T) {
	const (
		v2Mount = "30 1 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n"
		v1Mount = "31 1 0:27 /docker/abc /my\\040groups/cpu rw - cgroup cgroup rw,cpu,cpuacct\n" +
			"32 1 0:28 / /my\\040groups/cpuset rw - cgroup cgroup rw,cpuset\n"
	)
	for name, c := range map[string]struct {
		files           map[string]string
		quota, realTime float64
	}{
		"nothing to read": {realTime: 1},
		"the kernel's limit": {realTime: 0.95, files: map[string]string{
			"proc/sys/kernel/sched_rt_runtime_us": "950000\n", "proc/sys/kernel/sched_rt_period_us": "1000000\n",
		}},
		"the kernel's limit is off": {realTime: 1, files: map[string]string{
			"proc/sys/kernel/sched_rt_runtime_us": "-1\n", "proc/sys/kernel/sched_rt_period_us": "1000000\n",
		}},
		"v2, tightest in an ancestor": {quota: 1.5, realTime: 1, files: map[string]string{
			"proc/self/cgroup": "0::/a/b/c\n", "proc/self/mountinfo": v2Mount,
			"sys/fs/cgroup/a/cpu.max": "150000 100000\n", "sys/fs/cgroup/a/b/cpu.max": "200000 100000\n",
			"sys/fs/cgroup/a/b/c/cpu.max": "max 100000\n",
		}},
		"v2, in a namespace": {quota: 0.5, realTime: 1, files: map[string]string{
			"proc/self/cgroup": "0::/\n", "proc/self/mountinfo": v2Mount, "sys/fs/cgroup/cpu.max": "50000 100000\n",
		}},
		"v1, mounted from below the root": {quota: 0.25, realTime: 0.5, files: map[string]string{
			"proc/self/cgroup": "3:cpuset:/\n2:cpu,cpuacct:/docker/abc\n", "proc/self/mountinfo": v1Mount,
			"my groups/cpu/cpu.cfs_quota_us": "25000\n", "my groups/cpu/cpu.cfs_period_us": "100000\n",
			"my groups/cpu/cpu.rt_runtime_us": "500000\n", "my groups/cpu/cpu.rt_period_us": "1000000\n",
		}},
		"v1, a group's budget while the kernel's limit is off": {realTime: 1, files: map[string]string{
			"proc/self/cgroup": "2:cpu,cpuacct:/docker/abc\n", "proc/self/mountinfo": v1Mount,
			"proc/sys/kernel/sched_rt_runtime_us": "-1\n", "proc/sys/kernel/sched_rt_period_us": "1000000\n",
			"my groups/cpu/cpu.rt_runtime_us": "0\n", "my groups/cpu/cpu.rt_period_us": "1000000\n",
		}},
		"v1, a group outside the mount": {realTime: 1, files: map[string]string{
			"proc/self/cgroup": "2:cpu,cpuacct:/docker/abcdef\n", "proc/self/mountinfo": v1Mount,
			"my groups/cpu/cpu.cfs_quota_us": "25000\n", "my groups/cpu/cpu.cfs_period_us": "100000\n",
		}},
	} {
		l := readShares(mockRoot(c.files))
		assert.Equal(t, c.quota, l.Quota, name)
		assert.Equal(t, c.realTime, l.RealTimeShare, name)
	}
}

func TestRequest(t *testing.T) {
	assert.Equal(t, 1.5, request("1536\n", ""))
	for weight, cores := range map[string]float64{"1": 2.0 / 1024, "100": 1, "10000": 256} { // the ends of both scales, and their defaults
		assert.InEpsilon(t, cores, request("", weight+"\n"), 1e-6, weight)
	}
	for _, weight := range []string{"", "0", "max"} {
		assert.Zero(t, request("", weight), weight)
	}
}

func TestTheTightestCgroupLeavesRoomForThreads(t *testing.T) {
	root := mockRoot(map[string]string{
		"proc/self/cgroup": "0::/a/b/c\n", "proc/self/mountinfo": "30 1 0:26 / /g rw - cgroup2 cgroup2 rw\n",
		"g/a/pids.max": "200\n", "g/a/pids.current": "70\n",
		"g/a/b/pids.max": "100\n", "g/a/b/pids.current": "10\n",
		"g/a/b/c/pids.max": "max\n", "g/a/b/c/pids.current": "10\n",
	})
	l := readShares(root)
	assert.Equal(t, 30, l.pidsRoom(root))
}

func TestPollingLimitsAllocatesNothing(t *testing.T) {
	l := ReadLimits()
	assert.NotEmpty(t, l.CPUs)
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		if native.Stale(&l) {
			t.Error("fresh limits are stale")
		}
	}))
}
