//go:build linux && !irs_portable && race

package platform

import "runtime"

// Between raceDisable and raceEnable the race detector ignores the caller's atomic operations.
// Coverage counters are such operations, and following one takes a P.

//go:nosplit
func raceDisable() { runtime.RaceDisable() }

//go:nosplit
func raceEnable() { runtime.RaceEnable() }
