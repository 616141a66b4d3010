package disk

import (
	"io"
	"time"

	"github.com/goirs/go-irs/internal/dsscan"
	"github.com/goirs/go-irs/internal/ioloop"
)

// A transfer is work on its way through a device's queue, piece by piece: a read, a write, or the
// write-back of what is in the page cache.
type transfer struct {
	op         op
	costs      *costs    // fixed for a task, as its reservation rests on them
	task       *task     // nil for ReadAt and WriteAt
	turn       chan bool // theirs: true when a piece may start, and false at the end
	background bool      // no request waits for it
	cached     bool      // it reads through the page cache
	sync       bool      // it ends by making the file durable

	// Guarded by the device's mutex.
	request  dsscan.Request[*transfer]
	phase    phase
	canceled bool
	index    int // in file.pending
	done     func()
	queued   time.Time
	due      time.Time // also if it is unreserved
	began    time.Time
	used     time.Duration

	// The same, for the piece that is planned or running.
	piece   piece
	stamp   stamp
	slot    int          // in lane.parked
	pool    *ioloop.Pool // that serves it, if one does
	overdue time.Time    // when the queue stops counting it; zero once it has

	// These belong to whoever serves the running piece.
	cursor
	dirty    int // bytes to write back, which lie between off and dirtyEnd
	dirtyEnd int64
	whole    bool // the last piece did all it was charged for, so its time is the device's
	finished bool
	call     stopwatch
	bounce   bounce
	extent   extent
	moved    int64 // bytes since the extent was found
}

type phase uint8

const (
	idle    phase = iota
	queued        // it waits to be picked
	parked        // it waits for its lane to move again
	running       // a piece has been handed out
)

// A piece is what the device gets in one turn.
type piece struct {
	op     op
	size   int
	charge time.Duration
}

// left is how many bytes have yet to reach or leave the device.
func (t *transfer) left() int { return len(t.rest()) + t.dirty }

// pieceSize is the most bytes to move at once.
func (t *transfer) pieceSize() int { return max(t.costs[t.op].piece, t.file.block) }

// cost is the device time that moving n bytes at t.off needs, if it does not wrap around.
func (t *transfer) cost(n int) time.Duration {
	cost := t.costs[t.op].cost(n)
	if t.op == opRead && !aligned(t.off|int64(n), t.file.sector) {
		cost += t.costs[opRead].moving(2 * t.file.sector) // it takes in whole sectors
	}
	if t.sync {
		cost += t.costs[opSync].cost(0)
	}
	return cost
}

// nextPiece leaves the last of what is to be synced to the sync itself.
func (t *transfer) nextPiece() piece {
	n := min(t.left(), t.pieceSize())
	switch {
	case n < t.left():
		return piece{t.op, n, t.costs[t.op].cost(n)}
	case t.sync:
		return piece{opSync, n, t.cost(n)}
	}
	return piece{t.op, n, t.cost(n)}
}

// Do serves the running piece with blocking system calls.
func (t *transfer) Do() {
	t.call.start()
	from := t.off
	t.whole = true
	err := t.move()
	t.call.stop()
	t.moved += max(t.off-from, 0)
	t.conclude(t.piece.op, err)
	if err == nil && (t.task != nil || !t.finished) {
		t.aim()
	}
}

// Done follows Do.
func (t *transfer) Done(cpu time.Duration) { t.file.dev.finishPiece(t, cpu) }

func (t *transfer) move() error {
	switch {
	case t.piece.op == opSync:
		t.dirty = 0
		return t.file.medium.sync()
	case t.op == opRead:
		return t.readPiece()
	case t.dirty > 0:
		return t.writeBackPiece()
	}
	return t.writePiece()
}

// conclude follows a part of the work that ended with err.
func (t *transfer) conclude(o op, err error) {
	t.err, t.finished = err, err != nil || t.left() == 0
	if err != nil && err != io.EOF { //nolint:errorlint // it is never wrapped
		t.err, t.whole = t.file.fail(o, err), false
	}
}

// reachedDevice reports whether the piece just served had to wait for the device.
// The page cache and a hole answer far sooner, and say nothing of its speed.
func (t *transfer) reachedDevice() bool {
	f, p := t.file, t.piece
	switch {
	case p.op == opSync:
		return false // its charge is for two things
	case p.op == opRead:
		return f.direct() && !t.cached && !f.holes
	case t.task != nil:
		return f.awaitsWriteBack
	}
	return f.direct() && (p.size >= 2*f.block || aligned(t.off|int64(p.size), f.block))
}

// aim finds the position of the next piece. On a device with no head to move, a good
// order saves less than asking costs, so there it asks only now and then.
func (t *transfer) aim() {
	if !t.extent.holds(t.off) && (t.extent == extent{} || t.moved >= guessSpan || t.file.dev.model.Load().seeks()) {
		t.extent, t.moved = t.file.locate(t.off), 0
	}
}
