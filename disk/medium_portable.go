//go:build !linux || irs_portable

package disk

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"sync"
)

// borrowed is the portable medium: the caller's own file, through package os.
type borrowed struct{ f *os.File }

// openMedium learns the file's modes by trying them, as os does not tell.
func openMedium(f *os.File, _ fs.FileInfo, _ identity) (medium, traits, error) {
	t := traits{sector: commonBlock, memory: commonBlock, block: commonBlock, directFD: -1}
	t.noDirect = fmt.Errorf("the portable build has no O_DIRECT: %w", errors.ErrUnsupported)
	m := borrowed{f}
	_, err := m.readAt(make([]byte, 1), 0, false)
	t.readable = err == nil
	_, err = f.Write(nil)
	t.writable = err == nil
	_, err = f.WriteAt(nil, 0)
	t.appending = t.writable && err != nil
	return m, t, nil
}

// cause strips the path, which the transfer adds again.
func cause(err error) error {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		return path.Err
	}
	return err
}

func (m borrowed) readAt(p []byte, off int64, _ bool) (int, error) {
	n, err := m.f.ReadAt(p, off)
	if errors.Is(err, io.EOF) {
		return n, nil
	}
	return n, cause(err)
}

func (m borrowed) writeAt(p []byte, off int64, _ bool) (int, error) {
	n, err := m.f.WriteAt(p, off)
	return n, cause(err)
}

func (m borrowed) write(p []byte) (int, error) {
	n, err := m.f.Write(p)
	return n, cause(err)
}

func (m borrowed) seek(off int64, whence int) (int64, error) {
	at, err := m.f.Seek(off, whence)
	return at, cause(err)
}

func (m borrowed) size() (int64, error) {
	info, err := m.f.Stat()
	if err != nil {
		return 0, cause(err)
	}
	return info.Size(), nil
}

func (m borrowed) solid() (int64, error)          { return m.size() }
func (m borrowed) sync() error                    { return cause(m.f.Sync()) }
func (borrowed) writeBack(int64, int, bool) error { return nil }
func (borrowed) locate(int64) (extent, bool)      { return extent{}, false }
func (borrowed) close() error                     { return nil }

var offsets sync.Mutex

func (borrowed) offsetLock() *sync.Mutex { return &offsets }

func (borrowed) scratch() (*os.File, error) { return nil, errors.ErrUnsupported }

// identify takes all files to be on one device.
func identify(fs.FileInfo) identity { return identity{device: "disk"} }

func freeSpace(*os.File) (int64, error) { return math.MaxInt64, nil }
