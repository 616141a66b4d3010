//go:build linux && !irs_portable && race

package platform

import "runtime"

// unobserved calls fn with the race detector ignoring its atomic operations. Coverage
// counters are such operations, and following one takes a P.
func unobserved(fn func()) {
	runtime.RaceDisable()
	fn()
	runtime.RaceEnable()
}
