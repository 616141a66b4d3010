//go:build linux && !irs_portable

package disk

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// descriptors is the medium of Linux.
type descriptors struct {
	own    *descriptor // a duplicate of the caller's, with its offset and flags
	plain  *descriptor // for buffered I/O: own, unless that has O_DIRECT
	direct *descriptor // nil if refused

	capacity int64 // of a raw device
	overlay  bool
	awaits   bool                  // writeBack can wait
	told     atomic.Pointer[error] // the direct descriptor's last failure that was returned
}

func openMedium(f *os.File, info fs.FileInfo, id identity) (_ medium, t traits, err error) {
	own, err := duplicate(f)
	if err != nil {
		return nil, t, err
	}
	m := &descriptors{own: own, plain: own}
	defer func() {
		if err != nil {
			_ = m.close()
		}
	}()
	flags, err := unix.FcntlInt(uintptr(own.fd), unix.F_GETFL, 0)
	if err == nil && flags&unix.O_DIRECT != 0 {
		m.plain, err = reopen(f, own, id, flags&keptFlags)
	}
	if err != nil {
		return nil, t, err
	}
	t = alignment(own.fd)
	if mode := flags & unix.O_ACCMODE; flags&unix.O_PATH == 0 {
		t.readable = mode == unix.O_RDONLY || mode == unix.O_RDWR
		t.writable = mode == unix.O_WRONLY || mode == unix.O_RDWR
	}
	t.durable = flags&unix.O_DSYNC != 0 // which O_SYNC includes
	if isBlockDevice(info) {
		m.capacity, err = deviceSize(own.fd)
		t.capacity = m.capacity
	} else {
		m.overlay, t.versioned = fileSystem(own.fd, id)
		t.appending = t.writable && flags&unix.O_APPEND != 0 // a device ignores the flag
	}
	if err != nil || t.noDirect != nil {
		return m, t, err
	}
	m.direct, err = reopen(f, own, id, flags&keptFlags|unix.O_DIRECT)
	if errors.Is(err, unix.EMFILE) || errors.Is(err, unix.ENFILE) {
		return nil, t, err
	}
	if err != nil {
		t.noDirect = fmt.Errorf("O_DIRECT refused at open: %w", err)
		return m, t, nil
	}
	m.told.Store(m.direct.failure.Load())
	m.awaits = t.writable && !m.overlay && syncFileRange(own.fd, 0, 0, 0) == nil // a sandbox may forbid it
	t.awaitsWriteBack = m.awaits
	return m, t, nil
}

// fileSystem tells what kind of file system holds a file. One that is shared with other machines or
// served by a process may block to tell a file's version, and tmpfs does not stamp every write.
func fileSystem(fd int, id identity) (overlay, versioned bool) {
	const gfs2, zfs = 0x01161970, 0x2fc12fc1
	var st unix.Statfs_t
	if unix.Fstatfs(fd, &st) != nil {
		return false, false
	}
	switch uint32(st.Type) { //nolint:unconvert,nolintlint // its type differs among architectures
	case unix.OVERLAYFS_SUPER_MAGIC:
		return true, true
	case unix.BTRFS_SUPER_MAGIC, zfs:
		return false, true
	case unix.FUSE_SUPER_MAGIC, unix.OCFS2_SUPER_MAGIC, gfs2:
		return false, false
	}
	return false, id.shared
}

func deviceSize(fd int) (size int64, err error) {
	if _, _, errno := syscall.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.BLKGETSIZE64, uintptr(unsafe.Pointer(&size))); errno != 0 {
		return 0, os.NewSyscallError("BLKGETSIZE64", errno)
	}
	return size, nil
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

func (m *descriptors) choose(direct bool) int {
	if direct {
		return m.direct.fd
	}
	return m.plain.fd
}

func (m *descriptors) readAt(p []byte, off int64, direct bool) (int, error) {
	return transferAt(unix.SYS_PREAD64, unix.Pread, m.choose(direct), p, off)
}

func (m *descriptors) writeAt(p []byte, off int64, direct bool) (int, error) {
	return transferAt(unix.SYS_PWRITE64, unix.Pwrite, m.choose(direct), p, off)
}

// append avoids write(2), which holds a lock on the offset for as long as it is blocked, so that
// every seek on the file would wait with it. With O_APPEND, Linux's pwrite(2) appends too.
func (m *descriptors) append(p []byte, seen int64) (n int, end int64, err error) {
	n, err = m.writeAt(p, seen, false)
	if errors.Is(err, unix.ESPIPE) {
		n, err = retry(func() (int, error) { return unix.Write(m.plain.fd, p) })
	}
	end, _ = m.seek(0, io.SeekEnd) // no append depends on it
	return n, end, err
}

func (m *descriptors) seek(off int64, whence int) (int64, error) {
	return retry(func() (int64, error) { return unix.Seek(m.own.fd, off, whence) })
}

func (m *descriptors) offsetLock() *sync.Mutex { return &m.own.offset }

// writeBack waits on the direct descriptor, if there is one. The kernel tells an error once to each open file,
// and the program's own must still get it from a sync.
func (m *descriptors) writeBack(off, n int64, wait bool) error {
	const andWait = unix.SYNC_FILE_RANGE_WRITE | unix.SYNC_FILE_RANGE_WAIT_AFTER
	switch {
	case wait && m.awaits:
		// Other writers share that descriptor, and one's wait may get the error of another's bytes.
		if err := syncFileRange(m.direct.fd, off, n, andWait); err != nil {
			m.direct.failure.Store(new(err))
		}
		if latest := m.direct.failure.Load(); latest != nil && m.told.Swap(latest) != latest {
			return *latest
		}
	case wait && m.direct == nil && !m.overlay:
		if err := syncFileRange(m.plain.fd, off, n, andWait); !errors.Is(err, errors.ErrUnsupported) && !errors.Is(err, unix.EPERM) {
			return err
		}
	case m.overlay:
		// There sync_file_range looks at the overlay's own cache, which is always
		// empty. This advice reaches the real file, and starts to write it.
		m.evict(off, n)
	default:
		_ = syncFileRange(m.plain.fd, off, n, unix.SYNC_FILE_RANGE_WRITE) // or the kernel writes in its own time
	}
	return nil
}

func (m *descriptors) evict(off, n int64) { _ = unix.Fadvise(m.plain.fd, off, n, unix.FADV_DONTNEED) }

func (m *descriptors) sync() error {
	_, err := block(unix.SYS_FDATASYNC, m.plain.fd, 0, 0, 0)
	return err
}

func (m *descriptors) stat() (st unix.Stat_t, err error) {
	_, err = retry(func() (int, error) { return 0, unix.Fstat(m.own.fd, &st) })
	return st, err
}

// version takes a stamp for recent during two ticks of the kernel's slowest clock, or two of FAT's
// where it has no fraction of a second.
func (m *descriptors) version() (version, error) {
	if m.capacity > 0 {
		return version{size: m.capacity}, nil
	}
	var now unix.Timeval // not package time's, which may be virtual
	_ = unix.Gettimeofday(&now)
	st, err := m.stat()
	tick := 20 * time.Millisecond
	if st.Mtim.Nsec == 0 {
		tick = 4 * time.Second
	}
	age := time.Duration(now.Nano() - st.Mtim.Nano())
	return version{size: st.Size, stamp: st.Ctim.Nano() + st.Mtim.Nano(), recent: age.Abs() < tick}, err
}

// solid seeks on the direct descriptor, whose offset nobody uses. A file system
// need not report holes, so the count of blocks is asked too.
func (m *descriptors) solid() (int64, error) {
	if m.capacity > 0 || m.direct == nil {
		v, err := m.version()
		return v.size, err
	}
	st, err := m.stat()
	if err != nil || st.Blocks*512 < st.Size/2 {
		return 0, err
	}
	if hole, err := retry(func() (int64, error) { return unix.Seek(m.direct.fd, 0, unix.SEEK_HOLE) }); err == nil {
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
	if m.capacity > 0 {
		return extent{end: m.capacity}, true
	}
	const lookahead = 1 << 30
	arg := fiemap{start: uint64(off), length: lookahead, room: 1}
	_, err := retry(func() (int, error) {
		if _, _, errno := syscall.Syscall(unix.SYS_IOCTL, uintptr(m.own.fd), fsIocFiemap, uintptr(unsafe.Pointer(&arg))); errno == unix.EINTR {
			return 0, unix.EINTR
		}
		return 0, nil // any other failure maps nothing
	})
	e := extent{start: int64(arg.logical), end: int64(arg.logical + arg.extent), position: arg.physical}
	return e, err == nil && arg.mapped == 1 && arg.extentFlags&fiemapMisleading == 0
}

// scratch tries the file's own folder, and then the temporary one.
func (m *descriptors) scratch() (*os.File, error) {
	if m.capacity > 0 {
		return nil, errors.New("a raw device has no room that is safe to write")
	}
	st, err := m.stat()
	if err != nil {
		return nil, err
	}
	path, err := os.Readlink(procPath(m.own.fd))
	if err != nil {
		return nil, err
	}
	var first error
	for _, dir := range []string{filepath.Dir(path), os.TempDir()} {
		var at unix.Stat_t // a folder of overlayfs may have another number than its files
		if err := unix.Stat(dir, &at); err != nil || at.Dev != st.Dev && (!m.overlay || first != nil) {
			first = cmp.Or(first, fmt.Errorf("%s is not on the file's file system", dir))
			continue
		}
		f, err := os.OpenFile(dir, os.O_RDWR|os.O_EXCL|unix.O_TMPFILE, 0o600)
		if err == nil {
			if info, err := f.Stat(); err == nil && info.Sys().(*syscall.Stat_t).Dev == st.Dev {
				return f, nil
			}
			_ = f.Close()
			err = fmt.Errorf("%s is not on the file's file system", dir)
		}
		first = cmp.Or(first, err)
	}
	return nil, fmt.Errorf("no scratch file: %w", first)
}

// freeSpace is how many bytes can be written on the file system of f.
func freeSpace(f *os.File) (int64, error) {
	var st unix.Statfs_t
	if err := unix.Fstatfs(int(f.Fd()), &st); err != nil || st.Blocks == 0 { // zero: it has no limit
		return math.MaxInt64, err
	}
	return int64(st.Bavail) * int64(st.Bsize), nil //nolint:unconvert // 32 bits on some architectures
}

func (m *descriptors) close() error {
	var plain error
	if m.plain != m.own {
		plain = m.plain.release()
	}
	return cmp.Or(m.direct.release(), plain, m.own.release())
}

// identify finds the device under a file. Partitions of one disk share its
// head, so they count as the disk. A file system with no block device of its
// own goes by its device number.
func identify(info fs.FileInfo) identity {
	st := info.Sys().(*syscall.Stat_t)
	volume := uint64(st.Dev) //nolint:unconvert // 32 bits on some architectures
	if isBlockDevice(info) {
		volume = uint64(st.Rdev) //nolint:unconvert // likewise
	}
	id := identifyIn("/sys", fmt.Sprintf("%d:%d", unix.Major(volume), unix.Minor(volume)))
	if id.volume, id.shared = volume, unix.Major(volume) != 0; !isBlockDevice(info) {
		id.inode = st.Ino
	}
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
