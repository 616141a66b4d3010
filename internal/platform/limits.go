package platform

import (
	"io/fs"
	"math"
	"path"
	"slices"
	"strconv"
	"strings"
)

// Limits is what the kernel lets this process have of the processors.
type Limits struct {
	CPUs          []int   // the allowed set, ascending
	Quota         float64 // cores' worth of time under the cgroup's quota; 0: no quota
	Request       float64 // cores' worth that the cgroup's weight stands for; 0: unknown
	RealTimeShare float64 // the part of each core that real-time threads may use
	Unpinned      bool    // normal threads are not pinned, for fear of a seccomp filter

	// Grades is lower for the better CPUs: whole cores before their further hardware threads, and
	// among those the fast before the slow. One that is missing is 0.
	Grades map[int]int

	sources    []source
	pidsGroups []string
}

// A StealMeter is the memory that [Host.Stolen] reads into.
type StealMeter struct{ buf []byte } //nolint:unused,nolintlint // only Linux reads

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
	// With the global limit off, the kernel ignores the groups' budgets too.
	global := read("proc/sys/kernel", "sched_rt_runtime_us")
	realTime(global, read("proc/sys/kernel", "sched_rt_period_us"))
	cgroup, mountinfo := read("proc/self", "cgroup"), read("proc/self", "mountinfo")
	l.pidsGroups = groups("pids", cgroup, mountinfo)
	for _, dir := range groups("cpu", cgroup, mountinfo) {
		if strings.TrimSpace(global) != "-1" {
			realTime(read(dir, "cpu.rt_runtime_us"), read(dir, "cpu.rt_period_us"))
		}
		if l.Request == 0 {
			l.Request = request(read(dir, "cpu.shares"), read(dir, "cpu.weight"))
		}
		v1 := read(dir, "cpu.cfs_quota_us") + " " + read(dir, "cpu.cfs_period_us")
		for _, text := range []string{v1, read(dir, "cpu.max")} {
			if quota, ok := ratio(text); ok && (l.Quota == 0 || quota < l.Quota) {
				l.Quota = quota
			}
		}
	}
	return l
}

// request returns the CPU request that a container runtime wrote as a cgroup's weight.
//
// Under cgroup v1 a core is 1,024 shares. For v2, runc and crun map shares to
// log10(weight) = (L² + 125 L)/612 - 7/34, where L = log2(shares). Their older releases gave
// a request a lower weight, so with those the answer errs low.
func request(shares, weight string) float64 {
	if cores, ok := ratio(shares + " 1024"); ok {
		return cores
	}
	w, ok := ratio(weight + " 1")
	if !ok || w < 1 {
		return 0
	}
	l := (math.Sqrt(125*125+4*612*(math.Log10(w)+7.0/34)) - 125) / 2
	return math.Exp2(l) / 1024
}

// pidsRoom is how many more threads keep each cgroup within half of its pids.max.
func (l *Limits) pidsRoom(root fs.FS) int {
	room := math.MaxInt32
	for _, dir := range l.pidsGroups {
		number := func(name string) (int, bool) {
			text, _ := fs.ReadFile(root, path.Join(dir, name))
			n, err := strconv.Atoi(strings.TrimSpace(string(text)))
			return n, err == nil
		}
		if limit, ok := number("pids.max"); ok {
			current, _ := number("pids.current")
			room = min(room, limit/2-current)
		}
	}
	return room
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

// groups lists the folders of the process's cgroup for a controller, and of its visible
// ancestors, any of which can hold the tightest limit. The formats are in
// cgroups(7) and proc_pid_mountinfo(5).
func groups(controller, cgroup, mountinfo string) (dirs []string) {
	controls := func(list string) bool { return slices.Contains(strings.Split(list, ","), controller) }
	paths := map[string]string{} // by file system type
	for line := range strings.Lines(cgroup) {
		switch f := strings.SplitN(strings.TrimSuffix(line, "\n"), ":", 3); {
		case len(f) < 3:
		case f[1] == "":
			paths["cgroup2"] = f[2]
		case controls(f[1]):
			paths["cgroup"] = f[2]
		}
	}
	unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`).Replace
	for line := range strings.Lines(mountinfo) {
		before, after, _ := strings.Cut(line, " - ")
		mount, super := strings.Fields(before), strings.Fields(after)
		if len(mount) < 5 || len(super) < 3 || super[0] == "cgroup" && !controls(super[2]) {
			continue
		}
		group, ok := paths[super[0]]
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
