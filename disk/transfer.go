package disk

import (
	"io"
	"time"

	"github.com/goirs/go-irs/internal/dsscan"
)

// A transfer is a request on its way through a device, piece by piece.
type transfer struct {
	file       *File
	kind       kind
	op         op
	loop, sync bool
	costs      costs         // fixed for a task, as its reservation rests on them
	turn       chan struct{} // a caller's only: a piece may start, or the transfer has ended

	// Guarded by the device's mutex.
	request  dsscan.Request[*transfer]
	phase    phase
	canceled bool
	overdue  bool          // its piece has taken so long that the queue no longer counts it
	index    int           // in file.pending
	slot     int           // in lane.parked
	lane     *lane         // from the time a piece is picked
	picked   time.Time     // that time
	budget   time.Duration // from Start to the deadline
	piece    piece         // the one that is planned or running
	stamp    stamp
	done     func()
	began    time.Time
	used     time.Duration

	// These belong to whoever serves the running piece.
	progress
	off    int64 // of the next byte; between a task's requests, only a guess
	size   int64 // of the file, when a read last looked; zero: unknown
	extent extent
	moved  int64 // bytes since the extent was found
}

// A kind says whose transfer it is.
type kind uint8

const (
	taskTransfer   kind = iota // at the file's offset, served by the device's threads
	probeTransfer              // at its own offset, served by those too
	callerTransfer             // at its own offset, served by the caller of ReadAt or WriteAt
)

// progress is how far a request has come.
type progress struct {
	data     []byte
	n        int
	claimed  bool  // the request has taken its range from the file's offset
	claimEnd int64 // where that left the offset
	last     bool  // data reaches the end of the file
	lapped   bool  // data[lap:] was read from the start of the file
	lap      int
	cached   int  // appended bytes before off that the device does not have yet
	whole    bool // the last piece did all it was charged for, so its time is the device's
	finished bool
	err      error
}

type phase uint8

const (
	idle    phase = iota
	held          // it is in no queue, and whoever has it will look for a cancellation
	queued        // it waits to be picked
	parked        // it waits for its lane to move again
	ready         // it waits for a thread
	running       // a piece is being served
)

func (t *transfer) rest() []byte { return t.data[t.n:] }

// pieceSize is the most bytes to move at once.
func (t *transfer) pieceSize() int { return max(t.costs[t.op].piece, t.file.block) }

// cost is the device time that a request for n bytes at t.off needs, if it does not
// wrap around.
func (t *transfer) cost(n int) time.Duration {
	cost := t.costs[t.op].cost(n)
	if t.unaligned(n) {
		cost += t.edges()
		if t.op == opWrite && n > t.pieceSize() {
			cost += t.costs[opWrite].latency // the first piece stops short, at a block's end
		}
	}
	if t.sync {
		cost += t.costs[opSync].cost(0)
	}
	return cost
}

func (t *transfer) unaligned(n int) bool {
	if t.op == opRead {
		return !aligned(t.off|int64(n), t.file.sector)
	}
	return !aligned(t.off|int64(n), t.file.block)
}

// edges is the extra time that a request needs for not being aligned. A read takes
// in whole sectors. A write shares a block with the next write of the stream.
func (t *transfer) edges() time.Duration {
	if t.op == opRead {
		return t.costs[opRead].moving(2 * t.file.sector)
	}
	return t.costs[opWrite].unaligned
}

// A piece is what the device gets in one turn.
type piece struct {
	op        op
	unaligned bool // it is charged for the request's edges
	size      int
	charge    time.Duration
}

func (t *transfer) nextPiece() piece {
	n := min(len(t.rest())+t.cached, t.pieceSize())
	if n == 0 {
		return piece{op: opSync, charge: t.costs[opSync].cost(0)}
	}
	p := piece{t.op, t.n == 0 && t.unaligned(len(t.data)), n, t.costs[t.op].cost(n)}
	if p.unaligned {
		p.charge += t.edges()
	}
	return p
}

func (p piece) typicalCPU() time.Duration { return typicalCPU(p.op, p.size, p.unaligned) }

// step serves t.piece with blocking system calls.
func (t *transfer) step(b *bounce) {
	t.whole = true
	switch {
	case t.piece.op == opSync:
		t.conclude(t.file.medium.sync())
	case t.op == opRead:
		t.conclude(t.readPiece(b))
	case t.file.appending:
		t.conclude(t.appendPiece())
	default:
		t.conclude(t.writePiece(b))
	}
}

// conclude follows a piece that ended with err.
func (t *transfer) conclude(err error) {
	if t.err = err; err != nil && err != io.EOF { //nolint:errorlint // it is never wrapped
		t.err, t.whole = t.file.fail(t.piece.op, err), false
	}
	t.finished = err != nil || t.piece.op == opSync || len(t.rest())+t.cached == 0 && !t.sync
	if t.finished {
		t.settle()
	}
	if t.kind == taskTransfer && err == nil || !t.finished {
		t.aim()
	}
}

// reachedDevice reports whether the piece just served had to wait for the device.
// The page cache and a hole answer far sooner, and say nothing of its speed.
func (t *transfer) reachedDevice() bool {
	f, p := t.file, t.piece
	switch p.op {
	case opRead:
		return f.direct() && !f.holes
	case opWrite:
		return f.direct() && (p.size >= 2*f.block || aligned(t.off|int64(p.size), f.block))
	}
	return true
}

func (t *transfer) advance(n int) {
	t.n += n
	t.off += int64(n)
	t.moved += int64(n)
}

// aim finds the position of the next piece. On a device with no head to move, a good
// order saves less than asking costs, so there it asks once per megabyte at most.
func (t *transfer) aim() {
	if !t.extent.holds(t.off) && (t.extent == extent{} || t.moved >= 1<<20 || t.file.dev.model.Load().seeks()) {
		t.extent, t.moved = t.file.locate(t.off), 0
	}
}
