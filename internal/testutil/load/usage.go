package load

import (
	"os"
	"strconv"
	"strings"
)

// Stolen returns a function that tells what percentage of the machine's time a
// hypervisor has kept from it since. No scheduler in the guest can keep a deadline
// then, so a measurement of deadlines should report it. It is 0 where unknown.
func Stolen() (percent func() float64) {
	stolen, total := readStat()
	return func() float64 {
		nowStolen, nowTotal := readStat()
		return 100 * (nowStolen - stolen) / max(1, nowTotal-total)
	}
}

// readStat reads the first line of /proc/stat, whose eighth number is stolen time.
func readStat() (stolen, total float64) {
	text, _ := os.ReadFile("/proc/stat")
	if f := strings.Fields(string(text)); len(f) > 8 {
		for _, field := range f[1:9] {
			stolen, _ = strconv.ParseFloat(field, 64)
			total += stolen
		}
	}
	return stolen, total
}
