//go:build linux && !irs_portable

package disk

import (
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// A descriptor is shared by all the Files that can use it.
type descriptor struct {
	fd      int
	offset  sync.Mutex            // see medium.offsetLock
	failure atomic.Pointer[error] // the latest of write-back
	key     descriptorKey
	users   int // guarded by opened.mu
}

// A descriptorKey names a duplicate by its file, and a reopened file by its flags and
// either its file or its inode.
type descriptorKey struct {
	file          *os.File
	volume, inode uint64
	reopened      bool
	flags         int
}

// opened holds every descriptor. No system call is made under its mutex.
var opened = struct {
	mu    sync.Mutex
	byKey map[descriptorKey]*descriptor
}{byKey: map[descriptorKey]*descriptor{}}

// share returns the descriptor for key, which it opens if there is none.
func share(key descriptorKey, open func() (int, error)) (*descriptor, error) {
	if d := join(key, nil); d != nil {
		return d, nil
	}
	fd, err := open()
	if err != nil {
		return nil, err
	}
	// The kernel gives the lowest number that is free, so all below it are taken.
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) == nil && uint64(fd) >= limit.Cur-limit.Cur/4 {
		_ = unix.Close(fd)
		return nil, fmt.Errorf("the last quarter of the process's %d descriptors is left to the program: %w", limit.Cur, unix.EMFILE)
	}
	d := join(key, &descriptor{fd: fd, key: key})
	if d.fd != fd {
		_ = unix.Close(fd)
	}
	return d, nil
}

// join adds a user to the descriptor for key. If there is none, fresh becomes it.
func join(key descriptorKey, fresh *descriptor) *descriptor {
	opened.mu.Lock()
	defer opened.mu.Unlock()
	d := opened.byKey[key]
	if d == nil {
		if d = fresh; d == nil {
			return nil
		}
		opened.byKey[key] = d
	}
	d.users++
	return d
}

// release closes the descriptor after its last user. A nil one has none.
func (d *descriptor) release() error {
	if d == nil {
		return nil
	}
	opened.mu.Lock()
	d.users--
	last := d.users == 0
	if last {
		delete(opened.byKey, d.key)
	}
	opened.mu.Unlock()
	if !last {
		return nil
	}
	return unix.Close(d.fd)
}

func duplicate(f *os.File) (*descriptor, error) {
	return share(descriptorKey{file: f}, func() (fd int, err error) {
		conn, err := f.SyscallConn()
		if err != nil {
			return -1, err
		}
		if closed := conn.Control(func(own uintptr) { fd, err = unix.FcntlInt(own, unix.F_DUPFD_CLOEXEC, 0) }); closed != nil {
			return -1, fs.ErrClosed
		}
		return fd, os.NewSyscallError("dup", err)
	})
}

// keptFlags are those of the caller's that a reopened file needs too.
const keptFlags = unix.O_ACCMODE | unix.O_APPEND | unix.O_SYNC | unix.O_DSYNC | unix.O_NOATIME

// reopen opens f again through its duplicate, even if it has lost its name. Nobody
// uses the new offset, so one descriptor serves all who have the inode open. But only
// a file system on a block device is trusted to number its inodes uniquely.
func reopen(f *os.File, own *descriptor, id identity, flags int) (*descriptor, error) {
	key := descriptorKey{file: f, reopened: true, flags: flags}
	if id.shared && id.inode != 0 {
		key.file, key.volume, key.inode = nil, id.volume, id.inode
	}
	return share(key, func() (int, error) {
		fd, err := retry(func() (int, error) { return unix.Open(procPath(own.fd), flags|unix.O_CLOEXEC|unix.O_LARGEFILE, 0) })
		if err != nil {
			return -1, fmt.Errorf("reopening through /proc/self/fd: %w", err)
		}
		return fd, nil
	})
}

func procPath(fd int) string { return "/proc/self/fd/" + strconv.Itoa(fd) }
