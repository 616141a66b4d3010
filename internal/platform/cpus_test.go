package platform

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestGrades(t *testing.T) {
	type cpu struct{ siblings, capacity, frequency string }
	for name, c := range map[string]struct {
		cpus    []cpu
		allowed []int
		want    map[int]int
	}{
		"nothing is known":       {make([]cpu, 2), []int{0, 1}, map[int]int{0: 0, 1: 0}},
		"two threads to a core":  {[]cpu{{siblings: "0,2"}, {siblings: "1,3"}, {siblings: "0,2"}, {siblings: "1,3"}}, []int{0, 1, 2, 3}, map[int]int{0: 10, 1: 0, 2: 0, 3: 10}},
		"a sibling is forbidden": {[]cpu{{siblings: "0-1"}, {siblings: "0-1"}, {siblings: "2-3"}, {siblings: "2-3"}}, []int{1, 3}, map[int]int{1: 0, 3: 0}},
		"little and big":         {[]cpu{{capacity: "446"}, {capacity: "446"}, {capacity: "1024"}}, []int{0, 1, 2}, map[int]int{0: 5, 1: 5, 2: 0}},
		"told by frequency": {
			[]cpu{{"0", "1024", "4900000"}, {"1", "1024", "5000000"}, {"2", "1024", "3800000"}}, []int{0, 1, 2}, map[int]int{0: 0, 1: 0, 2: 2},
		},
	} {
		files := map[string]string{}
		for i, cpu := range c.cpus {
			dir := fmt.Sprintf("sys/devices/system/cpu/cpu%d/", i)
			files[dir+"topology/thread_siblings_list"] = cpu.siblings + "\n"
			files[dir+"cpu_capacity"] = cpu.capacity + "\n"
			files[dir+"cpufreq/cpuinfo_max_freq"] = cpu.frequency + "\n"
		}
		assert.Equal(t, c.want, readGrades(mockRoot(files), c.allowed), name)
	}
}
