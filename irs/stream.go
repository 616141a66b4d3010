package irs

import (
	"cmp"
	"errors"
	"io"
	"math"
	"time"

	"github.com/goirs/go-irs/internal/linkq"
	"github.com/goirs/go-irs/sched/link"
)

// Pace has a write's bytes leave at this rate while the link has idle time, and no faster. They
// leave in bursts of a millisecond's worth, or of one packet if that is more.
//
// With [Average], the backlog leaves at this rate too, between periods, so a large frame need not
// wait for later ones. What is reserved stays the average. Admission leaves the write the time
// that its reserved bytes take at this rate.
func Pace(bytesPerSecond float64) TaskOption {
	return TaskOption{"Pace", writes, func(s *step) error {
		s.pace = bytesPerSecond
		if !(s.pace >= 1) || math.IsInf(s.pace, 0) { // NaN is not
			return invalid("Pace is %g: give bytes per second, at least 1", s.pace)
		}
		return nil
	}}
}

// Lossy has a write drop whole buffers while its peer takes none, and go on when the peer does. A
// buffer that has begun is finished first, so framing holds, and no call of the writer is interrupted.
//
// A period waits for the peer for its [Timeout], or without one for half of the time to the write's
// deadline. A dropped buffer does not end the graph. It counts as a failure in [TaskStats], as for an
// [Optional] task, and [Job.Err] tells the write's children. With [Average], buffers are dropped once
// the backlog is full.
func Lossy() TaskOption { return flag("Lossy", writes, func(s *step) { s.lossy = true }) }

// CPUCost declares the CPU time that a wrapped reader or writer, such as a TLS connection, takes in
// one period. Admission charges it to the graph's core.
//
// Without it that time is measured on Linux, starting from what others of the same type have taken.
// A graph that turns out to need much more than it was charged is admitted anew, and is demoted if it
// no longer fits.
func CPUCost(d time.Duration) TaskOption {
	return TaskOption{"CPUCost", reads | writes, func(s *step) error {
		s.cpuCost = d
		return positive("the CPU cost", d)
	}}
}

// wait is how much longer than its time on the link a request may take.
func (o *ioOptions) wait() time.Duration {
	if o.pace == 0 {
		return o.timeout
	}
	return o.timeout + linkq.TimeOf(cmp.Or(o.average, o.size), o.pace)
}

// linkConfig has the links hand over at once as much as is worth a wake-up.
func (s *Scheduler) linkConfig() link.Config {
	const wakeUpsPerChunk = 12 // so a full link spends under a tenth of a core on waking
	cfg := link.Config{Bandwidth: s.cfg.Links, Threads: s.cfg.Threads, WakeCost: func() time.Duration { return s.pool.Costs().Wake }}
	cfg.ChunkTime = min(wakeUpsPerChunk*cfg.WakeCost(), time.Millisecond)
	if s.pool.Fallback() != nil { // a normal thread may wait that long each time that it wakes
		cfg.ChunkTime = linkq.CatchUp
	}
	return cfg
}

func (s *Scheduler) openStream(o *ioOptions, src io.Reader, dst io.Writer) (b binding, err error) {
	if o.loop || o.sync {
		return b, errors.New("options Loop and Sync need a regular *os.File: give one, or remove the options")
	}
	src, srcErr := unwrapSocket(src)
	dst, dstErr := unwrapSocket(dst)
	if err := cmp.Or(srcErr, dstErr); err != nil {
		return b, err
	}
	b.stream, err = s.links.Open(link.Endpoint{
		Link: o.link, Reader: src, Writer: dst, Size: o.size, Fill: o.fill, Poll: o.poll, Timeout: o.timeout,
		Packets: o.packets, Average: o.average, Pace: o.pace, CPUCost: o.cpuCost, Resumes: o.lossy,
	})
	b.op = b.stream
	return b, err
}
