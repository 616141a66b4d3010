//go:build linux && !irs_portable

package rt

import _ "unsafe" // for go:linkname

// The runtime keeps these four for outside packages, signatures unchanged
// (go.dev/issue/67401). Nothing else of its internals is used.

//go:linkname procPin runtime.procPin
func procPin() int

//go:linkname procUnpin runtime.procUnpin
func procUnpin()

//go:linkname entersyscallblock runtime.entersyscallblock
func entersyscallblock()

//go:linkname exitsyscall runtime.exitsyscall
func exitsyscall()
