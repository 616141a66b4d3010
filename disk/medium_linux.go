//go:build linux && !irs_portable

package disk

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// descriptors is the medium of Linux.
type descriptors struct {
	shared int // a duplicate of the caller's, with its offset and flags
	plain  int // for buffered I/O: shared, unless that has O_DIRECT
	direct int // -1 if refused
}

func openMedium(f *os.File) (medium, traits, error) {
	shared, err := duplicate(f)
	if err != nil {
		return nil, traits{}, err
	}
	m := &descriptors{shared: shared, plain: shared, direct: -1}
	flags, err := unix.FcntlInt(uintptr(shared), unix.F_GETFL, 0)
	if err == nil && flags&unix.O_DIRECT != 0 {
		m.plain, err = reopen(shared, flags, 0)
	}
	if err != nil {
		_ = m.close()
		return nil, traits{}, err
	}
	t := alignment(shared)
	if mode := flags & unix.O_ACCMODE; flags&unix.O_PATH == 0 {
		t.readable = mode == unix.O_RDONLY || mode == unix.O_RDWR
		t.writable = mode == unix.O_WRONLY || mode == unix.O_RDWR
	}
	t.appending = t.writable && flags&unix.O_APPEND != 0
	if t.appending {
		t.noDirect = errors.New("the file has O_APPEND, and only a buffered write appends any size in one step: " +
			"open it without, and seek to its end")
	}
	if t.noDirect == nil {
		if m.direct, err = reopen(shared, flags, unix.O_DIRECT); err != nil {
			t.noDirect = fmt.Errorf("O_DIRECT refused at open: %w", err)
		}
	}
	return m, t, nil
}

func duplicate(f *os.File) (fd int, err error) {
	conn, err := f.SyscallConn()
	if err != nil {
		return -1, err
	}
	if closed := conn.Control(func(own uintptr) { fd, err = unix.FcntlInt(own, unix.F_DUPFD_CLOEXEC, 0) }); closed != nil {
		return -1, fs.ErrClosed
	}
	return fd, os.NewSyscallError("dup", err)
}

// reopen opens the file behind fd again, even if it has lost its name.
func reopen(fd, flags, extra int) (int, error) {
	const kept = unix.O_ACCMODE | unix.O_APPEND | unix.O_SYNC | unix.O_DSYNC | unix.O_NOATIME
	own, err := retry(func() (int, error) {
		return unix.Open("/proc/self/fd/"+strconv.Itoa(fd), flags&kept|extra|unix.O_CLOEXEC, 0)
	})
	if err != nil {
		return -1, fmt.Errorf("reopening through /proc/self/fd: %w", err)
	}
	return own, nil
}

// alignment asks statx(2), which knows from Linux 6.1 on. Without an answer a
// page is assumed; if that is too little, the first transfer falls back.
func alignment(fd int) traits {
	page := os.Getpagesize()
	t := traits{sector: page, memory: page, block: page}
	var st unix.Statx_t
	_, err := retry(func() (int, error) { return 0, unix.Statx(fd, "", unix.AT_EMPTY_PATH, unix.STATX_DIOALIGN, &st) })
	if err != nil || st.Mask&unix.STATX_DIOALIGN == 0 {
		return t
	}
	sector, memory := int(st.Dio_offset_align), int(st.Dio_mem_align)
	if !usableAlignment(sector) || !usableAlignment(memory) {
		// ext4 would accept O_DIRECT here, and use the cache without a word.
		t.noDirect = fmt.Errorf("the file system offers no O_DIRECT for this file: %w", errors.ErrUnsupported)
		return t
	}
	return traits{sector: sector, memory: memory, block: max(sector, page)}
}

func usableAlignment(n int) bool { return n > 0 && n <= maxPiece && n&(n-1) == 0 }

// retry repeats a system call that a signal has interrupted. The runtime sends
// signals to preempt, and some file systems do not restart after them.
func retry[N int | int64](call func() (N, error)) (N, error) {
	for {
		if n, err := call(); !errors.Is(err, unix.EINTR) {
			return max(n, 0), err
		}
	}
}

func (m *descriptors) choose(direct bool) int {
	if direct {
		return m.direct
	}
	return m.plain
}

func (m *descriptors) readAt(p []byte, off int64, direct bool) (int, error) {
	return retry(func() (int, error) { return unix.Pread(m.choose(direct), p, off) })
}

func (m *descriptors) writeAt(p []byte, off int64, direct bool) (int, error) {
	return retry(func() (int, error) { return unix.Pwrite(m.choose(direct), p, off) })
}

func (m *descriptors) write(p []byte) (int, error) {
	return retry(func() (int, error) { return unix.Write(m.plain, p) })
}

func (m *descriptors) seek(off int64, whence int) (int64, error) {
	return retry(func() (int64, error) { return unix.Seek(m.shared, off, whence) })
}

func (m *descriptors) writeBack(off int64, n int, wait bool) error {
	flags := unix.SYNC_FILE_RANGE_WRITE
	if wait {
		flags |= unix.SYNC_FILE_RANGE_WAIT_AFTER
	}
	_, err := retry(func() (int, error) { return 0, unix.SyncFileRange(m.plain, off, int64(n), flags) })
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, unix.EPERM) {
		return nil // a sandbox forbids it, and the kernel will write in its own time
	}
	return err
}

func (m *descriptors) sync() error {
	_, err := retry(func() (int, error) { return 0, unix.Fdatasync(m.plain) })
	return err
}

func (m *descriptors) stat() (st unix.Stat_t, err error) {
	_, err = retry(func() (int, error) { return 0, unix.Fstat(m.shared, &st) })
	return st, err
}

func (m *descriptors) size() (int64, error) {
	st, err := m.stat()
	return st.Size, err
}

// solid seeks on the direct descriptor, whose offset nobody uses. A file system
// need not report holes, so the count of blocks is asked too.
func (m *descriptors) solid() (int64, error) {
	st, err := m.stat()
	if err != nil || st.Blocks*512 < st.Size/2 {
		return 0, err
	}
	if hole, err := retry(func() (int64, error) { return unix.Seek(m.direct, 0, unix.SEEK_HOLE) }); err == nil {
		return min(hole, st.Size), nil
	}
	return st.Size, nil
}

// fiemap is the kernel's struct fiemap with room for one extent.
type fiemap struct {
	start, length             uint64
	flags, mapped, room, _    uint32
	logical, physical, extent uint64
	_                         [2]uint64
	extentFlags               uint32
	_                         [3]uint32
}

const (
	fsIocFiemap = 0xc020660b
	// The flags UNKNOWN, DELALLOC, ENCODED and DATA_INLINE, with which an
	// extent's physical offset is missing or does not count bytes of the file.
	fiemapMisleading = 0x2 | 0x4 | 0x8 | 0x200
)

func (m *descriptors) locate(off int64) (extent, bool) {
	const lookahead = 1 << 30
	arg := fiemap{start: uint64(off), length: lookahead, room: 1}
	_, err := retry(func() (int, error) {
		if _, _, errno := syscall.Syscall(unix.SYS_IOCTL, uintptr(m.shared), fsIocFiemap, uintptr(unsafe.Pointer(&arg))); errno == unix.EINTR {
			return 0, unix.EINTR
		}
		return 0, nil // any other failure maps nothing
	})
	e := extent{start: int64(arg.logical), end: int64(arg.logical + arg.extent), position: arg.physical}
	return e, err == nil && arg.mapped == 1 && arg.extentFlags&fiemapMisleading == 0
}

func (m *descriptors) close() error {
	var direct, plain error
	if m.direct >= 0 {
		direct = unix.Close(m.direct)
	}
	if m.plain >= 0 && m.plain != m.shared {
		plain = unix.Close(m.plain)
	}
	return cmp.Or(unix.Close(m.shared), direct, plain)
}

// identify finds the device under a file. Partitions of one disk share its
// head, so they count as the disk. A file system with no block device of its
// own goes by its device number.
func identify(info fs.FileInfo) identity {
	st := info.Sys().(*syscall.Stat_t)
	dev := uint64(st.Dev) //nolint:unconvert // 32 bits on some architectures
	id := identifyIn("/sys", fmt.Sprintf("%d:%d", unix.Major(dev), unix.Minor(dev)))
	id.inode = st.Ino
	return id
}

func identifyIn(sysfs, number string) identity {
	dir, err := filepath.EvalSymlinks(filepath.Join(sysfs, "dev/block", number))
	if err != nil {
		return identity{device: "disk " + number}
	}
	start, err := os.ReadFile(filepath.Join(dir, "start")) // only partitions have it
	if err != nil {
		return identity{device: "disk " + filepath.Base(dir)}
	}
	sectors, _ := strconv.ParseUint(strings.TrimSpace(string(start)), 10, 64)
	return identity{device: "disk " + filepath.Base(filepath.Dir(dir)), origin: sectors * 512}
}
