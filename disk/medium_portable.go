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
	t := traits{sector: commonBlock, memory: commonBlock, block: commonBlock}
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

func (m borrowed) append(p []byte, _ int64) (n int, end int64, err error) {
	n, err = m.f.Write(p)
	end, _ = m.seek(0, io.SeekCurrent)
	return n, end, cause(err)
}

func (m borrowed) seek(off int64, whence int) (int64, error) {
	at, err := m.f.Seek(off, whence)
	return at, cause(err)
}

func (m borrowed) version() (version, error) {
	info, err := m.f.Stat()
	if err != nil {
		return version{}, cause(err)
	}
	return version{size: info.Size(), stamp: info.ModTime().UnixNano()}, nil
}

func (m borrowed) solid() (int64, error) {
	v, err := m.version()
	return v.size, err
}

func (borrowed) evict(int64, int64)                 {}
func (m borrowed) sync() error                      { return cause(m.f.Sync()) }
func (borrowed) writeBack(int64, int64, bool) error { return nil }
func (borrowed) locate(int64) (extent, bool)        { return extent{}, false }
func (borrowed) close() error                       { return nil }

var offsets sync.Mutex

func (borrowed) offsetLock() *sync.Mutex { return &offsets }

func (borrowed) scratch() (*os.File, error) { return nil, errors.ErrUnsupported }

// identify takes all files to be on one device.
func identify(fs.FileInfo) identity { return identity{device: "disk"} }

func mapMemory(n int) (memory []byte, free func(), err error) {
	return new(bounce).get(n, commonBlock), func() {}, nil
}

func freeSpace(*os.File) (int64, error) { return math.MaxInt64, nil }
