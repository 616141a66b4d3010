//go:build linux && !irs_portable && !race

package rt

func unobserved(fn func()) { fn() }
