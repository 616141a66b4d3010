// Package manual tests the README, docs and the examples' pages: their links resolve, and the
// code that they quote is code that other tests run.
//
// A page quotes Go declarations with a comment above a code block:
//
//	<!-- quote: ../examples/tutorial/steps.go newStream -->
//
// After changing quoted code, rewrite the blocks with
//
//	go test ./internal/manual -update
package manual
