package rt

import (
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"
)

// Limits is what the kernel lets this process have of the processors.
type Limits struct {
	CPUs          []int   // the allowed set, ascending
	Quota         float64 // cores' worth of time under the cgroup's quota; 0: no quota
	RealTimeShare float64 // the part of each core that real-time threads may use

	sources []source
}

// A source is a small file that a limit was read from.
type source struct {
	path []byte // absolute, and ended with a NUL
	text string
}

// readShares reads the quota and the real-time share from a file system laid
// out like Linux's root. What cannot be read is no limit.
func readShares(root fs.FS) Limits {
	l := Limits{RealTimeShare: 1}
	read := func(dir, name string) string {
		b, err := fs.ReadFile(root, path.Join(dir, name))
		if err == nil && name != "mountinfo" {
			l.sources = append(l.sources, source{[]byte(path.Join("/", dir, name) + "\x00"), string(b)})
		}
		return string(b)
	}
	realTime := func(runtime, period string) {
		if share, ok := ratio(runtime + " " + period); ok {
			l.RealTimeShare = min(l.RealTimeShare, share)
		}
	}
	realTime(read("proc/sys/kernel", "sched_rt_runtime_us"), read("proc/sys/kernel", "sched_rt_period_us"))
	for _, dir := range cpuGroups(read("proc/self", "cgroup"), read("proc/self", "mountinfo")) {
		realTime(read(dir, "cpu.rt_runtime_us"), read(dir, "cpu.rt_period_us"))
		v1 := read(dir, "cpu.cfs_quota_us") + " " + read(dir, "cpu.cfs_period_us")
		for _, text := range []string{v1, read(dir, "cpu.max")} {
			if quota, ok := ratio(text); ok && (l.Quota == 0 || quota < l.Quota) {
				l.Quota = quota
			}
		}
	}
	return l
}

// ratio divides the two numbers in text. "max" and -1 mean no limit.
func ratio(text string) (float64, bool) {
	f := strings.Fields(text)
	if len(f) != 2 {
		return 0, false
	}
	a, errA := strconv.ParseFloat(f[0], 64)
	b, errB := strconv.ParseFloat(f[1], 64)
	return a / b, errA == nil && errB == nil && a >= 0 && b > 0
}

// cpuGroups lists the folders of the process's CPU cgroup and its visible
// ancestors, any of which can hold the tightest limit. The formats are in
// cgroups(7) and proc_pid_mountinfo(5).
func cpuGroups(cgroup, mountinfo string) (dirs []string) {
	hasCPU := func(list string) bool { return slices.Contains(strings.Split(list, ","), "cpu") }
	groups := map[string]string{} // by file system type
	for line := range strings.Lines(cgroup) {
		switch f := strings.SplitN(strings.TrimSuffix(line, "\n"), ":", 3); {
		case len(f) < 3:
		case f[1] == "":
			groups["cgroup2"] = f[2]
		case hasCPU(f[1]):
			groups["cgroup"] = f[2]
		}
	}
	unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`).Replace
	for line := range strings.Lines(mountinfo) {
		before, after, _ := strings.Cut(line, " - ")
		mount, super := strings.Fields(before), strings.Fields(after)
		if len(mount) < 5 || len(super) < 3 || super[0] == "cgroup" && !hasCPU(super[2]) {
			continue
		}
		group, ok := groups[super[0]]
		if !ok {
			continue
		}
		below, ok := strings.CutPrefix(group+"/", strings.TrimSuffix(unescape(mount[3]), "/")+"/")
		if !ok {
			continue
		}
		top := strings.TrimPrefix(unescape(mount[4]), "/")
		for below = path.Clean("/" + below); below != "/"; below = path.Dir(below) {
			dirs = append(dirs, path.Join(top, below))
		}
		dirs = append(dirs, top)
	}
	return dirs
}
