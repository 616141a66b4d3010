// Package mutation tests the tests. It switches off one scheduling mechanism at a time, by an edit that
// only the compiler sees, and requires that a test fails. Since that rebuilds the library each time, it
// runs only when asked:
//
//	go test ./internal/mutation -mutate -timeout 30m [-run /FILE/NAME]
//
// The files in testdata list the mutations, with an empty line between two:
//
//	name  what is switched off
//	file  a path from the root of the module
//	old   text that occurs once in that file
//	new   what replaces it
//	test  a package, and a pattern for -run
package mutation
