package disk

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"sync"

	"github.com/goirs/go-irs/sched"
)

// Config configures a [Scheduler]. The zero Config works.
type Config struct {
	// Threads says what the dispatchers' threads may do to the process.
	Threads sched.Threads

	// Profile describes every device that Profiles does not. If it is zero, a
	// device is probed with a few reads when a file on it is first opened, and
	// its prices then follow what is observed.
	Profile Profile

	// Profiles describes single devices, each named by any path on it. A zero
	// Profile asks for the probe.
	Profiles map[string]Profile
}

// A Scheduler holds a dispatcher for each device in use. It orders only the I/O
// that passes through it, so a process should have one. It is safe for
// concurrent use.
type Scheduler struct {
	threads  sched.Threads
	profile  Profile
	profiles map[string]Profile // by device name

	mu      sync.Mutex
	closed  bool
	devices map[string]*device
	files   map[*File]struct{}

	holding sync.WaitGroup // files that still hold descriptors
	closing sync.Once
}

// New returns a Scheduler. It starts no thread until a file is opened.
func New(cfg Config) (*Scheduler, error) {
	s := &Scheduler{
		threads:  cfg.Threads,
		profiles: map[string]Profile{},
		devices:  map[string]*device{},
		files:    map[*File]struct{}{},
	}
	var err error
	if s.profile, err = givenProfile(cfg.Profile); err != nil {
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

// Open prepares a regular file for scheduled I/O, in the modes that f was opened
// for. The flags of f are left alone, and f remains the caller's to close, after
// the File. Probing a new device takes Open up to about 100 ms.
func (s *Scheduler) Open(f *os.File) (*File, error) {
	if f == nil {
		return nil, fmt.Errorf("disk: the file is nil: %w", fs.ErrInvalid)
	}
	info, err := f.Stat()
	if err != nil {
		return nil, fmt.Errorf("disk: %w", err)
	}
	if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("disk: %s has mode %v, and only regular files can be scheduled: %w", f.Name(), info.Mode(), fs.ErrInvalid)
	}
	m, traits, err := openMedium(f)
	if err != nil {
		return nil, fmt.Errorf("disk: opening %s: %w", f.Name(), err)
	}
	file, err := s.adopt(f.Name(), m, traits, identify(info))
	if err != nil {
		return nil, err
	}
	file.dev.probe(file)
	return file, nil
}

// adopt makes a File of m, which it closes on failure.
func (s *Scheduler) adopt(name string, m medium, t traits, id identity) (*File, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		_ = m.close()
		return nil, fmt.Errorf("disk: opening %s: the scheduler is %w", name, sched.ErrClosed)
	}
	d := s.devices[id.device]
	if d == nil {
		profile, ok := s.profiles[id.device]
		if !ok {
			profile = s.profile
		}
		d = startDevice(id.device, profile, s.threads)
		s.devices[id.device] = d
	}
	f := &File{name: name, owner: s, dev: d, medium: m, traits: t, id: id}
	if t.noDirect != nil {
		f.fallBack(t.noDirect)
	}
	s.files[f] = struct{}{}
	s.holding.Add(1)
	return f, nil
}

func (s *Scheduler) forget(f *File) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.files, f)
}

// Close closes every File, waits for the transfers that the kernel already has,
// and ends the threads. It must not be called from a request's Done.
func (s *Scheduler) Close() (err error) {
	s.closing.Do(func() {
		s.mu.Lock()
		s.closed = true
		files := slices.Collect(maps.Keys(s.files))
		s.mu.Unlock()
		for _, f := range files {
			if closeErr := f.Close(); err == nil {
				err = closeErr
			}
		}
		s.holding.Wait()
		for _, d := range s.devices {
			d.stop()
		}
	})
	return err
}
