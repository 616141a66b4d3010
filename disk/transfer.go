package disk

import (
	"errors"
	"io"
	"time"

	"github.com/goirs/go-irs/internal/dsscan"
)

// A transfer is a request on its way through a device, piece by piece. It is a
// task's, served by the device's threads, or a caller's of ReadAt or WriteAt,
// served by that goroutine.
type transfer struct {
	file       *File
	op         op
	loop, sync bool
	turn       chan struct{} // a caller's only: a piece may start, or the transfer has ended
	tariffs    tariffs       // fixed for a task, as its reservation rests on them

	// Guarded by the device's mutex.
	request  dsscan.Request[*transfer]
	phase    phase
	canceled bool
	index    int   // in file.pending
	piece    piece // the one that is planned or running
	stamp    stamp
	done     func()
	began    time.Time
	used     time.Duration

	// These belong to whoever serves the running piece.
	progress
	off    int64 // of the next byte; between a task's requests, only a guess
	extent extent
}

// progress is how far a request has come.
type progress struct {
	data     []byte
	n        int
	claimed  bool // the file's offset has been moved past all of data
	lapped   bool // data[lap:] was read from the start of the file
	lap      int
	cached   int // appended bytes before off that the device does not have yet
	finished bool
	err      error
}

type phase uint8

const (
	idle    phase = iota
	held          // it keeps the descriptors open, and is in no queue
	queued        // it waits to be picked
	ready         // it waits for a thread
	running       // a piece is being served
)

func (t *transfer) isTask() bool { return t.turn == nil }

func (t *transfer) rest() []byte { return t.data[t.n:] }

// pieceSize is the most bytes to move at once.
func (t *transfer) pieceSize() int { return max(t.tariffs[t.op].piece, t.file.block) }

// price is the device time that a request for n bytes at t.off needs.
func (t *transfer) price(n int) time.Duration {
	f := t.file
	cost := t.tariffs[t.op].cost(n) + t.edges(n)
	if t.op == opWrite && n > t.pieceSize() && !aligned(t.off|int64(n), f.block) {
		cost += t.tariffs[opWrite].latency // the first piece stops short, at a block's end
	}
	if t.loop {
		cost += t.tariffs[opRead].cost(f.sector) // the jump to the start
	}
	if t.sync {
		cost += t.tariffs[opSync].cost(0)
	}
	return cost
}

// edges is the extra time that n bytes at t.off need for not being aligned. A
// read takes in whole sectors. A write has the kernel read, modify and write
// one block: the one that it shares with the next write of the stream.
func (t *transfer) edges(n int) time.Duration {
	f, span := t.file, t.off|int64(n)
	switch {
	case t.op == opRead && !aligned(span, f.sector):
		return t.tariffs[opRead].moving(2 * f.sector)
	case t.op == opWrite && !aligned(span, f.block):
		return t.tariffs.merging(f.block)
	}
	return 0
}

// A piece is what the device gets in one turn.
type piece struct {
	op     op
	size   int
	charge time.Duration
}

func (t *transfer) nextPiece() piece {
	n := min(len(t.rest())+t.cached, t.pieceSize())
	if n == 0 {
		return piece{opSync, 0, t.tariffs[opSync].cost(0)}
	}
	charge := t.tariffs[t.op].cost(n)
	if t.n == 0 {
		charge += t.edges(len(t.data))
	}
	return piece{t.op, n, charge}
}

// step serves t.piece. It reports whether the device did all that the piece was
// charged for, so that its time says something about the device.
func (t *transfer) step(b *bounce) (whole bool) {
	o, before := t.piece.op, t.n
	if err := t.perform(b); err != nil {
		t.err = t.file.fail(o, err)
	}
	t.finished = t.err != nil || o == opSync || len(t.rest())+t.cached == 0 && !t.sync
	if t.finished {
		t.unclaim()
	}
	if t.isTask() || !t.finished {
		t.aim()
	}
	return t.err == nil && (o != opRead || t.n-before == t.piece.size)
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

func (t *transfer) perform(b *bounce) error {
	switch {
	case t.piece.op == opSync:
		return t.file.medium.sync()
	case t.op == opWrite && t.file.appending:
		return t.appendPiece()
	}
	if err := t.claim(); err != nil {
		return err
	}
	if t.op == opRead {
		return t.readPiece(b)
	}
	return t.writePiece(b)
}

func (t *transfer) advance(n int) {
	t.n += n
	t.off += int64(n)
}

// claim takes a task's range from the file's offset. A relative seek is atomic,
// so tasks that share the offset get ranges that do not overlap.
func (t *transfer) claim() error {
	if t.claimed || !t.isTask() {
		return nil
	}
	n := int64(len(t.rest()))
	end, err := t.file.medium.seek(n, io.SeekCurrent)
	if err == nil {
		t.off, t.claimed = end-n, true
	}
	return err
}

// unclaim gives back the part of the range that was not used, unless the offset
// has moved on: going back would then have another's bytes overwritten or read
// twice. Past the end of the file there are none, so there it always does.
func (t *transfer) unclaim() {
	unused, m, claimed := int64(len(t.rest())), t.file.medium, t.claimed
	if t.claimed = false; !claimed || unused == 0 {
		return
	}
	if errors.Is(t.err, io.EOF) {
		_, _ = m.seek(-unused, io.SeekCurrent) // if the program has sought to the start, that stands
		return
	}
	if at, err := m.seek(0, io.SeekCurrent); err != nil || at != t.off+unused {
		return
	}
	if at, err := m.seek(-unused, io.SeekCurrent); err == nil && at != t.off {
		_, _ = m.seek(unused, io.SeekCurrent) // a claim came between the two calls
	}
}

// aim makes sure that the position of the next piece is known.
func (t *transfer) aim() {
	if !t.extent.holds(t.off) {
		t.extent = t.file.locate(t.off)
	}
}
