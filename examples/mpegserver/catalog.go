package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/goirs/go-irs/examples/internal/mpeg"
	"github.com/goirs/go-irs/irs"
)

const (
	maxProfiles  = 1024
	maxMeasuring = 16
	measureLimit = 30 * time.Second
)

var errBusy = errors.New("the server is too busy to prepare another video")

// A title is one version of a file, seen through one filter.
type title struct {
	name           string
	filter         mpeg.Options
	size, modified int64
}

func (t title) String() string {
	if t.filter.Mux {
		return t.name + " (" + t.filter.Name + ", mux)"
	}
	return t.name + " (" + t.filter.Name + ")"
}

// A profile is what must be known of a title to admit a viewer.
type profile struct {
	info mpeg.Info
	cost time.Duration // of the filter, per period
	rate int           // of its output, in bytes per period
}

// measure probes a file, finds what its filter makes of it, and puts the filter through probation.
func measure(ctx context.Context, sched *irs.Scheduler, t title, file io.ReaderAt) (p profile, err error) {
	ctx, cancel := context.WithTimeout(ctx, measureLimit)
	defer cancel()

	// As plain goroutines, many of these at once could keep the Go runtime so busy that
	// viewers were late.
	var video *io.SectionReader
	err = sched.Background(ctx, 0, func(yield func()) (err error) {
		if p.info, err = mpeg.Probe(file, t.size); err != nil {
			return err
		}
		p.info = p.info.For(t.filter)
		video = io.NewSectionReader(file, p.info.Padding, t.size-p.info.Padding)
		p.rate, err = outputRate(video, p.info, t.filter, yield)
		return err
	})
	var trial *stream
	if err == nil {
		samples := &sampler{file: video, size: video.Size(), stretch: 5 * int64(p.info.BytesPer(period))}
		trial, err = newStream(samples, nil, p, trialFilter(t.filter, p.info), true)
	}
	if err == nil {
		p.cost, err = measureCost(ctx, sched, t.String(), trial)
	}
	if err != nil && ctx.Err() != nil {
		err = fmt.Errorf("%w: %w", errBusy, err)
	}
	return p, err
}

// trialFilter returns the filter to measure in place of the one named. Drop does nearly
// all its work in the few periods that hold a picture it keeps, which a trial would pass
// over. In those it recodes MPEG-1, as smooth does in every period.
func trialFilter(o mpeg.Options, info mpeg.Info) mpeg.Options {
	if o.Name == "drop" && info.Version == 1 {
		o.Name = "smooth"
	}
	return o
}

// A sampler reads a stretch from each quarter of a file in turn, without end, since
// the opening of a video is seldom typical of it.
type sampler struct {
	file          io.ReaderAt
	size, stretch int64
	read          int64
}

func (s *sampler) Read(p []byte) (int, error) {
	quarter, within := s.read/s.stretch%4, s.read%s.stretch
	at := (quarter*s.size/4 + within) % s.size
	n, err := s.file.ReadAt(p[:min(int64(len(p)), s.stretch-within, s.size-at)], at)
	s.read += int64(n)
	switch {
	case n > 0:
		return n, nil
	case errors.Is(err, io.EOF):
		return 0, errors.New("the file shrank while it was measured")
	}
	return 0, err
}

// A catalog remembers profiles. Viewers who want one that is being measured share
// that measurement. The zero catalog is empty.
type catalog struct {
	mu        sync.Mutex
	known     map[title]profile
	measuring map[title]func() (profile, error)
}

// profile returns what is known of t, and calls measure if nothing is. A failure is
// not remembered, as it may only mean that the server was full.
func (c *catalog) profile(t title, measure func() (profile, error)) (profile, error) {
	return c.find(t, measure)()
}

// find returns a function to call once the lock is released, since it may take long.
func (c *catalog) find(t title, measure func() (profile, error)) func() (profile, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.known == nil {
		c.known, c.measuring = map[title]profile{}, map[title]func() (profile, error){}
	}
	if p, ok := c.known[t]; ok {
		return func() (profile, error) { return p, nil }
	}
	if c.measuring[t] == nil {
		if len(c.measuring) == maxMeasuring {
			return func() (profile, error) { return profile{}, errBusy }
		}
		c.measuring[t] = sync.OnceValues(func() (profile, error) {
			p, err := measure()
			c.finish(t, p, err)
			return p, err
		})
	}
	return c.measuring[t]
}

func (c *catalog) finish(t title, p profile, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.measuring, t)
	if err != nil {
		return
	}
	for other := range c.known { // in random order, which is as good a choice as any
		if len(c.known) < maxProfiles {
			break
		}
		delete(c.known, other)
	}
	c.known[t] = p
}
