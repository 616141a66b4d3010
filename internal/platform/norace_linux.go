//go:build linux && !irs_portable && !race

package platform

func unobserved(fn func()) { fn() }
