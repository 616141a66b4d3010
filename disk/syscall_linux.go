//go:build linux && !irs_portable

package disk

import (
	"errors"
	"math/bits"
	"runtime"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/internal/platform"
)

// retry repeats a system call that a signal has interrupted. The runtime sends
// signals to preempt, and some file systems do not restart after them.
func retry[N int | int64](call func() (N, error)) (N, error) {
	for {
		n, err := call()
		if !errors.Is(err, unix.EINTR) {
			return max(n, 0), err
		}
	}
}

// block makes a call that waits for a device, and holds no P meanwhile. Where an offset takes two
// registers, the functions below leave their calls to package unix instead.
func block(trap uintptr, fd int, a, b, c uintptr) (int, error) {
	return retry(func() (int, error) {
		n, errno := platform.Block(trap, uintptr(fd), a, b, c, 0, 0)
		if errno != 0 {
			return 0, errno
		}
		return int(n), nil
	})
}

// transferAt makes a pread or a pwrite, given both ways. All that is passed to a medium is on the
// heap, so p does not move.
func transferAt(trap uintptr, plain func(int, []byte, int64) (int, error), fd int, p []byte, off int64) (int, error) {
	if bits.UintSize < 64 {
		return retry(func() (int, error) { return plain(fd, p, off) })
	}
	defer runtime.KeepAlive(p)
	return block(trap, fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), uintptr(off))
}

// sysSyncFileRange is zero where the call has another form.
var sysSyncFileRange = map[string]uintptr{"amd64": 277, "arm64": 84}[runtime.GOARCH]

func syncFileRange(fd int, off, n int64, flags int) (err error) {
	if sysSyncFileRange == 0 {
		_, err = retry(func() (int, error) { return 0, unix.SyncFileRange(fd, off, n, flags) })
	} else {
		_, err = block(sysSyncFileRange, fd, uintptr(off), uintptr(n), uintptr(flags))
	}
	return err
}

// slab is what is left of the huge pages that were mapped last.
var slab struct {
	sync.Mutex
	rest []byte
}

// mapMemory takes memory from the kernel, where it neither paces the collector nor waits for it.
// Rings share huge pages, since pinning small ones is half of the CPU time of a direct read.
func mapMemory(n int) (memory []byte, free func(), err error) {
	const hugePage = 2 << 20
	unmap := func(p []byte) { _ = unix.MunmapPtr(unsafe.Pointer(unsafe.SliceData(p)), uintptr(len(p))) }
	slab.Lock()
	defer slab.Unlock()
	if len(slab.rest) < n {
		size := roundUp(n, hugePage)
		start, err := unix.MmapPtr(-1, 0, nil, uintptr(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
		if err != nil {
			return nil, nil, err
		}
		unmap(slab.rest)
		slab.rest = unsafe.Slice((*byte)(start), size)
		_ = unix.Madvise(slab.rest, unix.MADV_HUGEPAGE)
	}
	memory, slab.rest = slab.rest[:n], slab.rest[n:]
	return memory, func() { unmap(memory) }, nil
}
