// Package outside tests the module as a newcomer meets it: through the README, from
// another folder.
package outside
