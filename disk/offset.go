package disk

import "io"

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
		switch now, err = f.medium.seek(step, io.SeekCurrent); {
		case err == nil && now-step == before:
			return nil
		case err == nil:
			at = now - step
		case failures < 8: // a seek may have put the step out of bounds
			failures++
			if now, err = f.medium.seek(0, io.SeekCurrent); now != before {
				at = now
			}
		}
	}
	return err
}

// claim takes the range of a task's request from the file's offset, and leaves the
// offset where the request will end. Tasks that share the offset so get ranges that
// do not overlap, and a Seek that comes later is for the next request.
func (t *transfer) claim() (err error) {
	if t.claimed || t.kind != taskTransfer {
		return nil
	}
	n := int64(len(t.data))
	if t.op == opRead {
		return t.claimRead(n)
	}
	err = t.file.moveOffset(n, func(at int64) int64 {
		if t.off, t.claimEnd = at, at+n; t.file.capacity > 0 {
			t.claimEnd = min(t.claimEnd, t.file.capacity)
		}
		return t.claimEnd
	})
	t.claimed = err == nil
	return err
}

func (t *transfer) claimRead(n int64) error {
	var sizeErr error
	likely := n
	if n > t.size-t.off {
		likely = 0
	}
	err := t.file.moveOffset(likely, func(at int64) int64 {
		if n >= t.size-at {
			t.size, sizeErr = t.file.medium.size()
		}
		switch t.off = at; {
		case t.size == 0: // files in /proc claim to be empty, so only reading tells
			t.claimEnd = at
		case t.loop:
			if at >= t.size {
				t.off = 0
			}
			t.claimEnd = (t.off+n-1)%t.size + 1
		default:
			t.claimEnd = at + max(min(n, t.size-at), 0)
		}
		return t.claimEnd
	})
	if err != nil {
		return err
	}
	if t.size > 0 && !t.loop {
		t.data, t.last = t.data[:t.claimEnd-t.off], t.claimEnd >= t.size
	}
	t.claimed = true
	return sizeErr
}

// unsettled reports whether the file's offset is not where the request has got to.
func (t *transfer) unsettled() bool { return t.claimed && t.off != t.claimEnd }

// settle puts the offset where the request has ended, if that is not where it was
// meant to. An offset that has moved on stays: the program has sought, or going back
// would have another task's bytes overwritten or read twice.
func (t *transfer) settle() {
	if t.unsettled() {
		_ = t.file.moveOffset(0, func(at int64) int64 { // the next claim reports a failure
			if at == t.claimEnd {
				return t.off
			}
			return at
		})
	}
	t.claimed = false
}
