package irs

import "time"

const (
	maxCatchUp = 1 << 20
	maxPackets = 1 << 16
)

// A GraphOption changes how a whole graph is run.
type GraphOption struct{ apply func(*Graph) error }

// Deadline has each period end within d of its release, where d is shorter than
// the period.
func Deadline(d time.Duration) GraphOption {
	return GraphOption{func(g *Graph) error {
		g.deadline = d
		return positive("deadline", d)
	}}
}

// CatchUp is for streams that must keep their average rate. After a late period,
// up to n of the releases that have passed are run back to back, in time that other
// graphs leave idle. Only the older ones are skipped.
//
// Without it, a graph that is late by its own doing or its endpoints' skips them all. One that the
// machine or other work has held up runs the latest, as a ticker does, unless its deadline has
// passed too. So does any graph that is [BestEffort] or has an [Elastic] task.
func CatchUp(n int) GraphOption {
	return GraphOption{func(g *Graph) error {
		g.catchUp = n
		return within("CatchUp", n, 0, maxCatchUp)
	}}
}

// Unphased releases the graph's first period as soon as it is run. By default,
// graphs of one period are staggered so that more of them fit, and the first
// release of all but one can be up to a period away.
func Unphased() GraphOption {
	return GraphOption{func(g *Graph) error {
		g.unphased = true
		return nil
	}}
}

// A TaskOption changes how one task is run.
type TaskOption struct {
	name  string
	kinds kind
	apply func(*step) error
}

// Jitter keeps a task from starting earlier than d before its deadline, so that it
// runs at nearly the same point of every period.
func Jitter(d time.Duration) TaskOption {
	return TaskOption{"Jitter", reads | computes | writes | uses, func(s *step) error {
		if s.jitter = d; d > 0 && d <= s.cost {
			return invalid("jitter of %v leaves no time for a cost of %v: give a longer one", d, s.cost)
		}
		return positive("jitter", d)
	}}
}

// YieldsEvery promises that a compute function calls [Job.Yield] at least once in
// every d of CPU time. Without preemption, admission otherwise assumes that it holds
// its core for its whole cost.
func YieldsEvery(d time.Duration) TaskOption {
	return TaskOption{"YieldsEvery", computes, func(s *step) error {
		s.yields = d
		return positive("the time between yields", d)
	}}
}

// Touches names buffers that a task uses from a goroutine other than its compute
// function's, and that no task reads into or writes from. The graph cannot
// otherwise know to empty them.
func Touches(bufs ...*Buffer) TaskOption {
	return TaskOption{"Touches", computes | uses, func(s *step) error {
		for _, b := range bufs {
			if err := b.check(); err != nil {
				return err
			}
		}
		s.touches = append(s.touches, bufs...)
		return nil
	}}
}

// OnLink charges and paces a read or a write on the named one of [Config.Links].
func OnLink(name string) TaskOption {
	return flag("OnLink", reads|writes, func(s *step) { s.link = name })
}

// Loop reads a regular file from its start again each time it ends.
func Loop() TaskOption { return flag("Loop", reads, func(s *step) { s.loop = true }) }

// Fill has a read from a socket, a pipe or any other stream wait until its buffer
// is full or input ends.
func Fill() TaskOption { return flag("Fill", reads, func(s *step) { s.fill = true }) }

// Drain keeps the graph running after a read's input has ended, for a compute task
// that holds data back. The buffer then stays empty and [Buffer.EOF] is true, until
// that task ends the run with io.EOF.
func Drain() TaskOption { return flag("Drain", reads, func(s *step) { s.drain = true }) }

// Sync makes a write to a regular file durable before the task finishes.
func Sync() TaskOption { return flag("Sync", writes, func(s *step) { s.sync = true }) }

// Poll has a read take what is there, even nothing, instead of waiting for input. On a
// regular file it follows growth, as tail -f does, and the end of the file is not the
// end of input.
//
// A reader that has no descriptor, such as a TLS connection, is read ahead by up to one
// buffer, so that there is something to take. [EventLost] counts what is left over.
func Poll() TaskOption { return flag("Poll", reads, func(s *step) { s.poll = true }) }

// Timeout limits how long a read or a write waits for its peer in one period. Admission
// leaves the peer that long, and after it the task fails with os.ErrDeadlineExceeded.
// Add [Optional] for the graph to go on.
//
// A stream write that timed out part-way has broken its framing, so it keeps failing
// until [App.Change] replaces its endpoint. A read that timed out leaves what it got in
// this period's buffer, and the rest of a record, or a late reply, comes in the next.
func Timeout(d time.Duration) TaskOption {
	return TaskOption{"Timeout", reads | writes, func(s *step) error {
		s.timeout = d
		return positive("the timeout", d)
	}}
}

// Optional keeps a task's failure or end of input from ending the graph. Its children
// still run, and can ask [Job.Err] what happened. The task is tried again in the next
// period, and [TaskStats] counts its failures.
//
// An optional read or write may be given a nil endpoint. It is then idle until
// [App.Change] gives it one.
func Optional() TaskOption {
	return flag("Optional", reads|computes|writes|uses, func(s *step) { s.optional = true })
}

// Packets keeps boundaries in a task's buffer, for up to n packets a period, where n is
// at most 65,536. Each [Buffer.Write] is then one datagram, or one call of a writer, and
// they leave in order and paced. A read takes up to n datagrams, which
// [Buffer.Packets] yields.
func Packets(n int) TaskOption {
	return TaskOption{"Packets", reads | writes, func(s *step) error {
		s.packets = n
		return within("Packets", n, 1, maxPackets)
	}}
}

// Average has a write reserve this many bytes per period instead of its buffer's size,
// for frames of uneven size. The excess leaves in later periods, in order, from a backlog
// as large as the buffer. Only a full backlog makes a period wait.
//
// A run that ends cleanly writes the backlog first, or counts it as a failure if an [Optional]
// writer refuses it. If it ends otherwise, its error counts the bytes that are left.
func Average(bytes int) TaskOption {
	return TaskOption{"Average", writes, func(s *step) error {
		if s.average = bytes; bytes < 1 || bytes > s.size {
			return invalid("Average is %d bytes: give from 1 to the buffer's size, %d", bytes, s.size)
		}
		return nil
	}}
}

func flag(name string, kinds kind, set func(*step)) TaskOption {
	return TaskOption{name, kinds, func(s *step) error {
		set(s)
		return nil
	}}
}
