package disk

import (
	"os"
	"sync"
	"sync/atomic"
)

// A medium is an open file as the operating system offers it. Each method is
// a system call or two, repeated if interrupted, and may block. Tests wrap it
// to inject delays and errors.
type medium interface {
	// readAt and writeAt may move less than p. The end of the file reads as
	// zero bytes. With direct, p and off must be aligned.
	readAt(p []byte, off int64, direct bool) (int, error)
	writeAt(p []byte, off int64, direct bool) (int, error)

	// append adds p to a file that has O_APPEND, and whose end was last seen at the given offset.
	// It returns the new end, to which the caller's offset follows.
	append(p []byte, seen int64) (n int, end int64, err error)
	seek(off int64, whence int) (int64, error)

	// offsetLock is the same for all media of one *os.File.
	offsetLock() *sync.Mutex

	// writeBack sends a range of the page cache to the device. It waits only if it is asked
	// to, and can.
	writeBack(off, n int64, wait bool) error

	// evict drops the clean pages of a range.
	evict(off, n int64)

	sync() error

	version() (version, error)

	// solid is how many bytes from the start are stored on the device, as far as
	// can be told. A hole is not, nor is space allocated and never written.
	solid() (int64, error)

	// locate finds the extent that holds off, if the file system tells.
	locate(off int64) (extent, bool)

	// scratch creates a file without a name on the same file system.
	scratch() (*os.File, error)

	close() error
}

// traits is what is known of a medium from the start.
type traits struct {
	readable, writable, appending bool
	durable                       bool // it has O_SYNC or O_DSYNC
	awaitsWriteBack               bool
	versioned                     bool // its version is in the kernel's memory, and every write changes that

	// O_DIRECT needs offsets and lengths in multiples of sector, and addresses
	// in multiples of memory. Direct writes keep to multiples of block, so that
	// they share no page with buffered ones. All are powers of two.
	sector, memory, block int

	noDirect error // why O_DIRECT cannot be used
	capacity int64 // the size of a raw device; zero for a file
}

// A version tells one content of a file from another.
type version struct {
	size  int64
	stamp int64 // changes with every write, unless it is recent

	// recent means that the file was written within a tick of its clock, or may be being written now.
	recent bool
}

// version also counts the direct writes of WriteAt. The kernel stamps one when it begins, and lets
// a read overtake it.
func (f *File) version() (version, error) {
	v, err := f.medium.version()
	v.stamp += f.directWrites().Load()
	return v, err
}

// directWrites counts those that have ended, to this file and to a few others.
func (f *File) directWrites() *atomic.Int64 {
	return &f.volume.directWrites[f.id.inode%uint64(len(f.volume.directWrites))]
}

// size is zero if it cannot be told.
func (f *File) size() int64 {
	v, _ := f.medium.version()
	return v.size
}

// An identity places a file among devices.
type identity struct {
	device string // the name of the whole device
	volume uint64 // the number of the file system or partition
	origin uint64 // where that starts on the device
	shared bool   //nolint:unused,nolintlint // only Linux knows that the device may hold other volumes
	inode  uint64
}

// An extent is a run of a file that is contiguous on the device.
type extent struct {
	start, end int64
	position   uint64
}

func (e extent) holds(off int64) bool { return e.start <= off && off < e.end }

// place is the position of off, extrapolated if it lies outside.
func (e extent) place(off int64) uint64 { return e.position + uint64(off-e.start) }

// guessSpan is how far a guessed position is trusted before asking again.
const guessSpan = 4 << 20

// locate returns an extent that holds off. It is only a hint for ordering, so
// where the file system has no answer, files are taken to lie in order of
// inode, after everything that has a real position.
func (f *File) locate(off int64) extent {
	if e, ok := f.medium.locate(off); ok && e.holds(off) {
		e.position += f.id.origin
		return e
	}
	guess := extent{start: off, end: off + guessSpan, position: 1<<63 | (f.id.inode<<36 + uint64(off))}
	if f.writable && off > 0 { // a file tends to grow next to its last block
		if e, ok := f.medium.locate(off - 1); ok && e.holds(off-1) {
			guess.position = f.id.origin + e.place(off)
		}
	}
	return guess
}
