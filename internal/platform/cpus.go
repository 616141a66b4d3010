package platform

import (
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"time"
)

// readGrades returns [Limits.Grades] from a file system laid out like Linux's root.
func readGrades(root fs.FS, cpus []int) map[int]int {
	read := func(cpu int, name string) string {
		text, _ := fs.ReadFile(root, "sys/devices/system/cpu/cpu"+strconv.Itoa(cpu)+"/"+name)
		return strings.TrimSpace(string(text))
	}
	// Some machines tell slow cores by their capacity, and some only by their frequency.
	speeds, fastest := map[int]float64{}, 0.0
	for _, cpu := range cpus {
		capacity, _ := strconv.ParseFloat(read(cpu, "cpu_capacity"), 64)
		frequency, _ := strconv.ParseFloat(read(cpu, "cpufreq/cpuinfo_max_freq"), 64)
		speeds[cpu] = max(capacity, 1) * max(frequency, 1)
		fastest = max(fastest, speeds[cpu])
	}
	const steps = 10 // cores of one kind differ by a few percent, which is not a step
	grades, seen := map[int]int{}, map[string]int{}
	for _, cpu := range slices.Concat(cpus[1:], cpus[:1]) { // the first CPU is the one to leave alone
		grades[cpu] = int(steps * (1 - speeds[cpu]/fastest))
		if core := read(cpu, "topology/thread_siblings_list"); core != "" {
			grades[cpu] += steps * seen[core]
			seen[core]++
		}
	}
	return grades
}

// A waiter is a [Control] that can answer [Thread.Waited].
type waiter interface{ Waited() time.Duration }

// Waited is how long the thread has been ready to run without a CPU, not counting a wait that is
// still going on. It is zero where that is not known.
func (t *Thread) Waited() time.Duration {
	if w, ok := t.Control.(waiter); ok {
		return w.Waited()
	}
	return 0
}
