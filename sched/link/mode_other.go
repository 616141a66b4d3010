//go:build !unix

package link

// checkMode leaves a wrong mode for the first request to report.
func checkMode(uintptr, bool) error { return nil }
