// Package peers holds the benchmarks that compare the library with other modules. It
// is a module of its own, so that users do not depend on those.
package peers
