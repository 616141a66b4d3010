//go:build linux && !irs_portable && !race

package platform

//go:nosplit
func raceDisable() {}

//go:nosplit
func raceEnable() {}
