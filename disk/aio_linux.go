//go:build linux && !irs_portable

package disk

import (
	"fmt"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// An aio is a context of Linux's asynchronous I/O, for up to maxDepth reads. One
// thread uses it. A read is known by its slot, a number below maxDepth.
type aio struct {
	id     uintptr
	blocks [maxDepth]controlBlock
	batch  []*controlBlock // added, and not yet submitted
	events [maxDepth]event
	wait   unix.Timespec
}

// controlBlock and event are the kernel's struct iocb and struct io_event.
type controlBlock struct {
	slot         uint64
	keyAndFlags  uint64    // the flags are the upper half in either byte order
	_            [2]uint16 // opcode and priority; zero means read
	fd           uint32
	memory, size uint64
	off          int64
	_            [2]uint64
}

type event struct {
	slot, _   uint64
	result, _ int64
}

func newAIO() (*aio, error) {
	a := &aio{batch: make([]*controlBlock, 0, maxDepth)}
	switch _, _, errno := syscall.Syscall(unix.SYS_IO_SETUP, maxDepth, uintptr(unsafe.Pointer(&a.id)), 0); errno {
	case 0:
		// A filter may allow one call and not the next.
		if _, errno = a.getEvents(0, 0); errno == 0 || errno == unix.EINTR {
			return a, nil
		}
		a.close()
		return nil, fmt.Errorf("io_getevents: %w: allow that system call", errno)
	case unix.EAGAIN:
		return nil, fmt.Errorf("io_setup: %w: raise fs.aio-max-nr", errno)
	default:
		return nil, fmt.Errorf("io_setup: %w: allow the system calls io_setup, io_submit, io_getevents and io_destroy", errno)
	}
}

// add puts a read in the next batch. The caller keeps p alive until it completes.
// With noWait, a read that would block the submission fails with EAGAIN instead.
func (a *aio) add(slot, fd int, p []byte, off int64, noWait bool) {
	b := &a.blocks[slot]
	*b = controlBlock{slot: uint64(slot), fd: uint32(fd), memory: uint64(address(p)), size: uint64(len(p)), off: off}
	if noWait {
		b.keyAndFlags = unix.RWF_NOWAIT << 32
	}
	a.batch = append(a.batch, b)
}

// submit starts the batch, and calls complete for each read that is refused.
func (a *aio) submit(complete func(slot, n int, err error)) {
	for rest := a.batch; len(rest) > 0; {
		n, _, errno := syscall.Syscall(unix.SYS_IO_SUBMIT, a.id, uintptr(len(rest)), uintptr(unsafe.Pointer(&rest[0])))
		if errno != 0 {
			complete(int(rest[0].slot), 0, errno)
			n = 1
		}
		rest = rest[n:]
	}
	a.batch = a.batch[:0]
}

// reap waits until a read has ended, or for the timeout, and calls complete for
// all that have. It may return sooner.
func (a *aio) reap(timeout time.Duration, complete func(slot, n int, err error)) {
	n, errno := a.getEvents(1, timeout)
	if errno != 0 {
		return
	}
	for _, e := range a.events[:n] {
		if e.result < 0 {
			complete(int(e.slot), 0, syscall.Errno(-e.result))
		} else {
			complete(int(e.slot), int(e.result), nil)
		}
	}
}

func (a *aio) getEvents(least int, timeout time.Duration) (int, syscall.Errno) {
	a.wait = unix.NsecToTimespec(int64(max(timeout, 0)))
	n, _, errno := syscall.Syscall6(unix.SYS_IO_GETEVENTS, a.id, uintptr(least), maxDepth,
		uintptr(unsafe.Pointer(&a.events)), uintptr(unsafe.Pointer(&a.wait)), 0)
	return int(n), errno
}

func (a *aio) close() { _, _, _ = syscall.Syscall(unix.SYS_IO_DESTROY, a.id, 0, 0) }
