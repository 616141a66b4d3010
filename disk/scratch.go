package disk

import (
	"errors"
	"fmt"
	"os"
)

// A scratch is a few empty files on which writes are timed.
type scratch struct {
	raw   []*os.File
	files []*File
	ends  []int64 // how much each holds
	room  int64   // how many more bytes they may take
}

var errNoDirect = errors.New("no O_DIRECT")

// openScratch opens n files from create. They take an eighth of the free space at most.
func (s *Scheduler) openScratch(n int, create func() (*os.File, error)) (_ *scratch, err error) {
	const leastRoom = 512 << 10
	sc := &scratch{ends: make([]int64, n)}
	defer func() {
		if err != nil {
			sc.close()
		}
	}()
	for range n {
		raw, err := create()
		if err != nil {
			return nil, err
		}
		sc.raw = append(sc.raw, raw)
		f, err := s.open(raw)
		if err != nil {
			return nil, err
		}
		if sc.files = append(sc.files, f); !f.direct() {
			return nil, fmt.Errorf("%w (%w)", errNoDirect, f.Fallback())
		}
	}
	free, err := freeSpace(sc.raw[0])
	if sc.room = free / 8; err == nil && sc.room < leastRoom {
		err = fmt.Errorf("only %d bytes are free", free)
	}
	return sc, err
}

// take returns the offset at which to append n bytes to file i.
func (s *scratch) take(i, n int) int64 {
	s.room -= int64(n)
	s.ends[i] += int64(n)
	return s.ends[i] - int64(n)
}

func (s *scratch) close() {
	for _, f := range s.files {
		_ = f.Close()
	}
	for _, raw := range s.raw {
		_ = raw.Close()
	}
}
