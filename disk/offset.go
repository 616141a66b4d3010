package disk

import "io"

// A cursor follows a request through its memory and through the file.
type cursor struct {
	file          *File
	shared        bool  // it uses the offset of the caller's file, and not one of its own
	loop, follows bool  // what a read does at the end of the file
	off           int64 // of the next byte; between a task's requests, only a guess
	size          int64 // of the file, at the last claim; zero: unknown
	progress
}

// progress is how far a request has come.
type progress struct {
	data     []byte
	n        int
	claimed  bool  // the request has taken its range from the file's offset
	claimEnd int64 // where that left the offset
	last     bool  // data reaches the end of the file
	lapped   bool  // data[lap:] was read from the start of the file
	lap      int
	err      error
}

func (c *cursor) rest() []byte { return c.data[c.n:] }

func (c *cursor) advance(n int) {
	c.n += n
	c.off += int64(n)
}

// moveOffset moves the offset of the caller's file from where it is, at, to
// target(at), as if in one step. If that step is likely, it takes one system call.
//
// The program may seek at any instant, and no lock can keep it out. So the offset is
// only moved by relative seeks, each of which is atomic and shows where it began. If
// that is not where the offset was last seen, the program has sought, and the move
// starts over from its choice. The last call of target is the one that counts.
func (f *File) moveOffset(likely int64, target func(at int64) int64) error {
	lock := f.medium.offsetLock() // other tasks' moves must not pass for seeks
	lock.Lock()
	defer lock.Unlock()
	now, err := f.medium.seek(likely, io.SeekCurrent)
	if err != nil && likely != 0 { // past the end of a raw device
		likely = 0
		now, err = f.medium.seek(0, io.SeekCurrent)
	}
	for at, failures := now-likely, 0; err == nil; {
		step := target(at) - now
		if step == 0 {
			return nil
		}
		before := now
		now, err = f.medium.seek(step, io.SeekCurrent)
		switch {
		case err == nil && now-step == before:
			return nil
		case err == nil:
			at = now - step
		case failures < 8: // a seek may have put the step out of bounds
			failures++
			now, err = f.medium.seek(0, io.SeekCurrent)
			if now != before {
				at = now
			}
		}
	}
	return err
}

// claimWrite takes the range of a request from the file's offset, and leaves the
// offset where the request will end. Tasks that share the offset so get ranges that
// do not overlap, and a Seek that comes later is for the next request.
func (c *cursor) claimWrite() error {
	n := int64(len(c.data))
	err := c.file.moveOffset(n, func(at int64) int64 {
		c.off, c.claimEnd = at, at+n
		if c.file.capacity > 0 {
			c.claimEnd = min(c.claimEnd, c.file.capacity)
		}
		return c.claimEnd
	})
	c.claimed = err == nil
	return err
}

// claimRead is claimWrite for a read. It is told the size of the file by sizeAt, which is given where
// the request would end.
func (c *cursor) claimRead(sizeAt func(end int64) int64) error {
	n, size := int64(len(c.data)), c.size
	likely := n
	if n > size-c.off {
		likely = 0
	}
	err := c.file.moveOffset(likely, func(at int64) int64 {
		size = sizeAt(at + n)
		c.off = at
		if c.loop && at >= size && size > 0 || c.follows && at > size && size < c.size {
			c.off = 0
		}
		switch {
		case size == 0: // files in /proc claim to be empty, so only reading tells
			c.claimEnd = c.off
		case c.loop:
			c.claimEnd = (c.off+n-1)%size + 1
		default:
			c.claimEnd = c.off + max(min(n, size-c.off), 0)
		}
		return c.claimEnd
	})
	if err != nil {
		return err
	}
	if size > 0 && !c.loop {
		c.data, c.last = c.data[:c.claimEnd-c.off], c.claimEnd >= size
	}
	c.size, c.claimed = size, true
	return nil
}

// settle puts the offset where the request has ended, if that is not where it was
// meant to. An offset that has moved on stays: the program has sought, or going back
// would have another task's bytes overwritten or read twice.
func (c *cursor) settle() {
	if c.claimed && c.off != c.claimEnd {
		_ = c.file.moveOffset(0, func(at int64) int64 { // the next claim reports a failure
			if at == c.claimEnd {
				return c.off
			}
			return at
		})
	}
	c.claimed = false
}

// beginRead returns the memory to fill from c.off, of at most limit bytes.
func (c *cursor) beginRead(limit int) ([]byte, error) {
	if c.off == 0 {
		c.lapped, c.lap = true, c.n
	}
	n := min(len(c.rest()), limit)
	if c.loop && c.size > 0 {
		n = int(min(int64(n), c.size-c.off))
	}
	if n == 0 {
		return nil, io.EOF
	}
	return c.rest()[:n], nil
}

// endRead follows a read of n bytes. With atEnd the file has no more, whatever its size was.
func (c *cursor) endRead(n int, atEnd bool) error {
	c.advance(n)
	switch {
	case len(c.rest()) == 0 && c.last:
		return io.EOF
	case len(c.rest()) == 0, !atEnd && c.off != c.size:
		return nil
	case !c.loop || c.off == 0:
		return io.EOF
	}
	c.wrap()
	return nil
}

// wrap goes on from the start of the file. Once the request holds all of the
// file, it repeats that, so a short file costs no more than a long one.
func (c *cursor) wrap() {
	c.off = 0
	if c.lapped {
		length := c.n - c.lap
		for len(c.rest()) > 0 {
			c.n += copy(c.rest(), c.data[c.lap:c.n])
		}
		c.off = int64((c.n-c.lap-1)%length + 1)
	}
}
