package disk

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/goirs/go-irs/internal/ioloop"
	"github.com/goirs/go-irs/internal/platform"
	xfer "github.com/goirs/go-irs/internal/transfer"
	"github.com/goirs/go-irs/sched"
)

// Config configures a [Scheduler]. The zero Config works.
type Config struct {
	// Threads says what the scheduler's threads may do to the process.
	Threads sched.Threads

	// Profile describes every device that Profiles does not. If it is zero, each
	// device is measured: its reads by the first Open, and its writes by the first
	// Writer. Costs that then prove too high are lowered for later tasks.
	Profile Profile

	// Profiles describes single devices, each named by any path on it. A zero
	// Profile asks for the device to be measured.
	Profiles map[string]Profile

	// ReadAhead is the most bytes that all streams together may hold, to ride out a busy device.
	// Each takes a third of a second's worth and at least 32 KiB, and one that does not fit is
	// refused. The default is a quarter of the memory that the process may use. With a negative
	// number nothing is read ahead, and each request goes to the device.
	ReadAhead int64
}

// A Scheduler has a queue for each device in use. It orders only the I/O
// that passes through it, so a process should have one. It is safe for
// concurrent use.
type Scheduler struct {
	threads  platform.Config
	virtual  bool // made in a synctest bubble
	profile  Profile
	profiles map[string]Profile // by device name
	memory   memoryBudget
	callers  sync.Pool // of idle ones

	mu      sync.Mutex
	closed  bool
	devices map[string]*device
	volumes map[volumeKey]*volume
	files   map[*File]struct{} // those that still hold descriptors
	failure error              // the first from closing a descriptor in Close

	holding sync.WaitGroup // the same files, and the threads of their volumes
	closing sync.Once
}

// New returns a Scheduler. It starts no thread until a task needs one.
func New(cfg Config) (*Scheduler, error) {
	s := &Scheduler{
		threads:  platform.Config{Name: "irs-disk", Class: platform.IO, Options: platform.Options(cfg.Threads)},
		memory:   memoryBudget{given: cfg.ReadAhead},
		profiles: map[string]Profile{},
		devices:  map[string]*device{},
		volumes:  map[volumeKey]*volume{},
		virtual:  platform.Virtual(),
		files:    map[*File]struct{}{},
	}
	if cfg.Threads.Ordinary {
		s.threads.Class = platform.Ordinary
	}
	var err error
	s.profile, err = givenProfile(cfg.Profile)
	if err != nil {
		return nil, fmt.Errorf("disk: Config.Profile: %w", err)
	}
	for _, path := range slices.Sorted(maps.Keys(cfg.Profiles)) {
		if err := s.addProfile(path, cfg.Profiles[path]); err != nil {
			return nil, fmt.Errorf("disk: Config.Profiles[%q]: %w", path, err)
		}
	}
	return s, nil
}

func givenProfile(p Profile) (Profile, error) {
	if p == (Profile{}) {
		return p, nil
	}
	return p.completed()
}

func (s *Scheduler) addProfile(path string, p Profile) error {
	p, err := givenProfile(p)
	if err != nil {
		return err
	}
	info, err := os.Stat(path)
	if err != nil {
		return fmt.Errorf("%w: name a file or folder on the device", err)
	}
	name := identify(info).device
	if other, ok := s.profiles[name]; ok && other != p {
		return fmt.Errorf("another path gives %s a different profile: keep one", name)
	}
	s.profiles[name] = p
	return nil
}

// Open prepares a regular file or a block device for scheduled I/O, in the modes that f
// was opened for. The flags of f are left alone, and f remains the caller's to close,
// after the File.
//
// The first Open on a device times some reads of f. That takes about 30 ms on a
// solid-state disk, and Open waits a second at most.
func (s *Scheduler) Open(f *os.File) (*File, error) {
	file, err := s.open(f)
	if err != nil {
		return nil, err
	}
	file.measureReads()
	return file, nil
}

func isBlockDevice(info fs.FileInfo) bool { return info.Mode().Type() == fs.ModeDevice }

func (s *Scheduler) open(f *os.File) (*File, error) {
	if f == nil {
		return nil, fmt.Errorf("disk: the file is nil: %w", fs.ErrInvalid)
	}
	if !s.virtual && platform.Virtual() {
		return nil, fmt.Errorf("disk: opening %s: %w", f.Name(), errBubble)
	}
	info, err := f.Stat()
	if err != nil {
		return nil, fmt.Errorf("disk: %w", err)
	}
	if !info.Mode().IsRegular() && !isBlockDevice(info) {
		return nil, fmt.Errorf("disk: %s has mode %v, and only regular files and block devices can be scheduled: %w",
			f.Name(), info.Mode(), fs.ErrInvalid)
	}
	id := identify(info)
	m, traits, err := openMedium(f, info, id)
	if err != nil {
		return nil, fmt.Errorf("disk: opening %s: %w", f.Name(), err)
	}
	return s.adopt(f.Name(), m, traits, id)
}

// adopt makes a File of m, which it closes on failure.
func (s *Scheduler) adopt(name string, m medium, t traits, id identity) (*File, error) {
	f := &File{name: name, owner: s, medium: m, traits: t, id: id, released: make(chan struct{})}
	f.users.Store(1)
	if t.noDirect != nil {
		f.fallBack(t.noDirect)
	}
	if !s.register(f) {
		_ = m.close()
		return nil, fmt.Errorf("disk: opening %s: the scheduler is %w", name, sched.ErrClosed)
	}
	return f, nil
}

func (s *Scheduler) register(f *File) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return false
	}
	key := volumeKey{f.id.device, f.id.volume}
	if s.devices[key.device] == nil {
		profile, ok := s.profiles[key.device]
		if !ok {
			profile = s.profile
		}
		s.devices[key.device] = newDevice(key.device, profile, profile != Profile{} || s.virtual)
	}
	if s.volumes[key] == nil {
		s.volumes[key] = &volume{key: key, threads: s.threads, sites: map[xfer.Core]*site{}}
	}
	f.dev, f.volume = s.devices[key.device], s.volumes[key]
	f.volume.files++
	s.files[f] = struct{}{}
	s.holding.Add(1)
	return true
}

// forget drops a file whose descriptors are closed.
func (s *Scheduler) forget(f *File) {
	defer s.holding.Done()
	s.mu.Lock()
	delete(s.files, f)
	if s.closed {
		s.failure = cmp.Or(s.failure, f.closeErr)
	}
	f.volume.files--
	last := f.volume.files == 0
	if last {
		delete(s.volumes, f.volume.key)
	}
	s.mu.Unlock()
	if last {
		f.volume.stop()
	}
}

// closeTimeout is how long Scheduler.Close waits for the kernel.
const closeTimeout = time.Second

// Close closes every File, waits for the transfers that the kernel already has, and ends
// the threads. It must not be called from a request's Done.
//
// It gives up on a transfer that the kernel has had for a second, as on a frozen file
// system. The error then names the files, and matches [os.ErrDeadlineExceeded]. What they
// hold is given back as soon as their transfers end.
func (s *Scheduler) Close() (err error) {
	s.closing.Do(func() {
		began := time.Now()
		s.mu.Lock()
		s.closed = true
		s.mu.Unlock()
		files := s.unreleased()
		for _, f := range files {
			f.shut()
		}
		stuck := slices.DeleteFunc(files, func(f *File) bool {
			return ioloop.Await(f.released, time.Until(sooner(f.blocker().since, began).Add(closeTimeout)))
		})
		if len(stuck) > 0 {
			err = leftBehind(stuck)
			return
		}
		s.holding.Wait()
		err = s.failure
	})
	return err
}

func (s *Scheduler) unreleased() []*File {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.files))
}

func leftBehind(files []*File) error {
	const named = 8
	slices.SortFunc(files, func(a, b *File) int { return cmp.Compare(a.name, b.name) })
	var errs []error
	for _, f := range files[:min(len(files), named)] {
		errs = append(errs, fmt.Errorf("disk: %w", f.leftBehind(f.blocker())))
	}
	if len(files) > named {
		errs = append(errs, fmt.Errorf("disk: and %d more files", len(files)-named))
	}
	return errors.Join(errs...)
}
