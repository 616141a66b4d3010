package platform

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"path"
	"runtime/debug"
)

// MemoryLimit is how many bytes the process may use: the least of the machine's memory, the limits
// of its cgroups, and GOMEMLIMIT.
func MemoryLimit() int64 {
	const addressable = math.MaxInt / 2
	return min(readMemoryLimit(os.DirFS("/")), debug.SetMemoryLimit(-1), addressable)
}

// readMemoryLimit reads a file system laid out like Linux's root.
func readMemoryLimit(root fs.FS) int64 {
	read := func(dir, name string) string {
		text, _ := fs.ReadFile(root, path.Join(dir, name))
		return string(text)
	}
	var kibibytes int64 = 4 << 20 // where the system does not tell
	_, _ = fmt.Sscanf(read("proc", "meminfo"), "MemTotal: %d", &kibibytes)
	limit := kibibytes << 10
	for _, dir := range groups("memory", read("proc/self", "cgroup"), read("proc/self", "mountinfo")) {
		for _, name := range []string{"memory.max", "memory.high", "memory.limit_in_bytes"} {
			bytes := limit // also for "max"
			_, _ = fmt.Sscan(read(dir, name), &bytes)
			limit = min(limit, bytes)
		}
	}
	return limit
}
