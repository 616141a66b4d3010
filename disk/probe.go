package disk

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/goirs/go-irs/internal/ioloop"
)

const (
	// probeTimeout is how long Open and Writer wait for a probe.
	probeTimeout = time.Second

	// A file of probeEnough bytes shows a device's seeks. Until one has been
	// probed, each file much larger than the last is probed too.
	probeEnough = 64 << 20

	// A device whose reads take seekLatency is taken to move a head. The
	// kernel's rotational flag is not asked: virtual disks set it at random.
	seekLatency = 2 * time.Millisecond

	// probeDepth is the depth of any other device.
	probeDepth = 32

	// probeThreads transfers at once show how far a device overlaps them. More would show a little
	// more, but each leaves the process with a thread.
	probeThreads = 4
)

// unprobed stands for a device of which no file could be read yet: a modest
// solid-state disk.
var unprobed = Profile{ReadLatency: 150 * time.Microsecond, ReadBandwidth: 400e6, Depth: 16}.guessWrites().guessSync()

func (p Profile) guessWrites() Profile {
	p.WriteLatency, p.WriteBandwidth = p.ReadLatency, p.ReadBandwidth
	if p.Depth > 1 {
		p.WriteLatency, p.WriteBandwidth = 2*p.ReadLatency, p.ReadBandwidth/2
	}
	return p
}

func (p Profile) guessSync() Profile {
	p.SyncLatency = max(2*time.Millisecond, 3*p.ReadLatency)
	return p
}

// newProbeTimer times briefly, and takes the lower third. The median would let one bad
// moment of the machine decide, and the best result one good moment.
func newProbeTimer() *timer {
	return &timer{ctx: context.Background(), samples: 13, limit: 30 * time.Millisecond, quantile: 1.0 / 3, margin: headroom}
}

// A probe is a measurement in progress. It has a goroutine of its own, which a stuck
// file system can keep for as long as it likes.
type probe struct {
	file  *File
	began time.Time
	ended chan struct{}
	err   error
}

// probe calls measure, unless that is needless or a measurement of o is running on f's
// volume already. It waits for either until that has run for probeTimeout.
func (f *File) probe(o op, needless func(*model) bool, measure func() error) error {
	v := f.volume
	v.mu.Lock()
	p := v.probes[o]
	if m := f.dev.model.Load(); m.fixed || needless(m) {
		v.mu.Unlock()
		return nil
	}
	if p == nil && f.retain() {
		p = &probe{file: f, began: time.Now(), ended: make(chan struct{})}
		v.probes[o] = p
		go func() {
			p.err = measure()
			v.mu.Lock()
			v.probes[o] = nil
			v.mu.Unlock()
			f.release()
			close(p.ended)
		}()
	}
	v.mu.Unlock()
	if p == nil {
		return errFileClosed
	}
	if !ioloop.Await(p.ended, time.Until(p.began.Add(probeTimeout))) {
		return fmt.Errorf("the file system has not answered in %v", probeTimeout)
	}
	return p.err
}

// probingSince returns when the oldest running probe began that f started.
func (v *volume) probingSince(f *File) (since time.Time, ok bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, p := range v.probes {
		if p != nil && p.file == f && (!ok || p.began.Before(since)) {
			since, ok = p.began, true
		}
	}
	return since, ok
}

// measureReads times reads of f, if they can tell anything new. They are scheduled
// behind all deadlines, so tasks that already run are not disturbed. A failure is for
// the file's own requests to report.
func (f *File) measureReads() {
	if f.dev.model.Load().fixed || !f.readable || !f.direct() || !f.retain() { // the page cache would pass for a fast device
		return
	}
	defer f.release()
	size, _ := f.medium.solid()
	f.holes = size < f.size()
	needless := func(m *model) bool { return m.readFrom >= probeEnough || size < 8*m.readFrom || size < int64(f.block) }
	_ = f.probe(opRead, needless, func() error {
		t, p := newProbeTimer(), unprobed
		p.ReadLatency, p.ReadBandwidth = t.reads(f, size, 512<<10)
		p.Depth = 1
		if p.ReadLatency < seekLatency {
			p.Depth, p.ReadIOPS = probeDepth, t.readIOPS(f, size, probeThreads)
		}
		if t.err != nil || !f.direct() { // refused at the first read
			return t.err
		}
		f.dev.update(func(k *findings) {
			k.ReadLatency, k.ReadBandwidth, k.ReadIOPS, k.Depth = p.ReadLatency, p.ReadBandwidth, p.ReadIOPS, p.Depth
			k.readFrom, k.timed[opRead] = size, true
			k.complete()
		})
		return nil
	})
}

// complete guesses from the reads what has not been measured.
func (k *findings) complete() {
	if !k.timed[opWrite] {
		k.Profile = k.guessWrites()
	} else if k.Depth == 1 {
		// A drive's cache hides the seeks of a few writes, but not those of many.
		k.WriteLatency = max(k.WriteLatency, k.ReadLatency)
	}
	if !k.timed[opSync] {
		k.Profile = k.guessSync()
	}
}

// measureWrites times writes beside f, and syncs if asked, unless that has been done.
func (f *File) measureWrites(syncs bool) {
	if f.noDirect != nil {
		return // it reports the page cache already, and a scratch file would use that too
	}
	began := time.Now()
	err := f.probe(opWrite, func(m *model) bool { return m.timed[opWrite] }, f.probeWrites)
	if err == nil && syncs && time.Since(began) < probeTimeout {
		err = f.probe(opSync, func(m *model) bool { return m.timed[opSync] }, f.probeSyncs)
	}
	if err != nil && !errors.Is(err, errNoDirect) {
		f.degrade(fmt.Errorf("the cost of writes is a guess, since they could not be measured (%w): give the device a Profile", err))
	}
}

func (f *File) probeWrites() error {
	s, err := f.owner.openScratch(probeThreads, f.medium.scratch)
	if err != nil {
		return err
	}
	defer s.close()
	t := newProbeTimer()
	latency, bandwidth := t.appends(s, 512<<10)
	iops := t.appendIOPS(s)
	if t.err == nil {
		f.dev.update(func(k *findings) {
			k.WriteLatency, k.WriteBandwidth, k.WriteIOPS = latency, bandwidth, iops
			k.timed[opWrite] = true
			k.complete()
		})
	}
	return t.err
}

func (f *File) probeSyncs() error {
	s, err := f.owner.openScratch(1, f.medium.scratch)
	if err != nil {
		return err
	}
	defer s.close()
	t := newProbeTimer()
	latency := t.syncs(s)
	if t.err == nil {
		f.dev.update(func(k *findings) { k.SyncLatency, k.timed[opSync] = latency, true })
	}
	return t.err
}
