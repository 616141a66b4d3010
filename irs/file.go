package irs

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/goirs/go-irs/internal/transfer"
)

// diskFile returns whichever of src and dst is a regular file or a block device, or nil.
func diskFile(src io.Reader, dst io.Writer) (*os.File, error) {
	f, ok := src.(*os.File)
	if !ok {
		f, ok = dst.(*os.File)
	}
	if !ok {
		return nil, nil
	}
	info, err := f.Stat()
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w: give an open file", err)
	case info.IsDir():
		return nil, fmt.Errorf("%s is a directory: give a file", f.Name())
	case info.Mode().IsRegular() || info.Mode().Type() == fs.ModeDevice:
		return f, nil
	}
	return nil, nil
}

func (s *Scheduler) openFile(o *ioOptions, f *os.File, read bool) (b binding, err error) {
	switch {
	case o.link != "":
		return b, errors.New("a regular file goes through its disk, not a link: remove OnLink")
	case o.timeout > 0:
		return b, errors.New("a regular file has no peer to wait for: remove Timeout")
	case o.pace > 0 || o.lossy || o.cpuCost > 0:
		return b, errors.New("options Pace, Lossy and CPUCost are for sockets and other streams: remove them from a regular file")
	case o.packets > 0:
		return b, errors.New("a regular file keeps no packet boundaries: remove Packets")
	}
	b.file, err = s.disks.Open(f)
	if err != nil {
		return b, err
	}
	switch {
	case !read:
		b.op, err = b.file.Writer(cmp.Or(o.average, o.size), o.sync)
	case o.poll:
		b.op, err = b.file.Follower(o.size)
	default:
		b.op, err = b.file.Reader(o.size, o.loop)
	}
	b.buffered, _ = b.op.(transfer.Stream)
	return b, err
}

// setPeriod tells the app's files how often they are used. The first time, that gives each read its
// ring, and the error is that of one for which no memory is left.
func (a *App) setPeriod(period time.Duration) (err error) {
	for i := range a.tasks {
		t := &a.tasks[i]
		if t.buffered == nil {
			continue
		}
		short := t.buffered.SetPeriod(period)
		if short != nil && err == nil {
			err = taskError(t.name, fmt.Errorf("%w: %w", ErrRejected, short))
		}
	}
	return err
}

// reserveRings comes before admission, since a ring lowers its read's cost. A graph that may not be
// refused goes without those that do not fit.
func (a *App) reserveRings(g *Graph) error {
	err := a.setPeriod(g.period)
	if g.bestEffort {
		return nil
	}
	return err
}

// prime fills the rings of an app that has just been admitted, so that its first period is on time.
func (a *App) prime() {
	for i := range a.tasks {
		if t := &a.tasks[i]; t.buffered != nil {
			t.buffered.Prime()
		}
	}
}

// primeReplacement prepares a file that is to take an endpoint's place. The old one still has its
// ring, so if there is no memory for another, the new one goes without, at a higher cost.
func (a *App) primeReplacement(b *binding, period time.Duration) {
	if b.buffered != nil {
		_ = b.buffered.SetPeriod(cmp.Or(period, a.exec.Plan().Period))
		if callingApp() != a {
			b.buffered.Prime()
		}
	}
}
