package mpeg

// An outcome is what sliceReader.next found.
type outcome int

const (
	parsed    outcome = iota // a macroblock
	starved                  // nothing yet: feed it more
	exhausted                // the proper end of the slice
	broken                   // something that is not MPEG-1
)

// sliceWindow is how many bytes a sliceReader holds. It exceeds maxMacroblock,
// so a starved reader always has room for more.
const sliceWindow = 4096

// A sliceReader parses an MPEG-1 slice that arrives in pieces. It tries each
// element on the bytes it has and, if they run out, tries again when fed.
type sliceReader struct {
	picture *picture
	buf     [sliceWindow + readPadding]byte
	size    int // bytes in buf
	pos     int // bits of them that are parsed

	inHeader bool
	quant    int // -1 before the header
	address  int // of the last macroblock, plus any escapes since
	last     int // address of the last macroblock, or -1
	maySkip  bool
}

func (s *sliceReader) start(p *picture, row int) {
	s.picture, s.size, s.pos = p, 0, 0
	s.inHeader, s.quant, s.address, s.last = true, -1, row*p.columns-1, -1
	clear(s.buf[:readPadding])
}

// feed takes as much of p as fits, and returns the rest.
func (s *sliceReader) feed(p []byte) []byte {
	s.size = copy(s.buf[:], s.unread())
	s.pos &= 7
	n := copy(s.buf[s.size:sliceWindow], p)
	s.size += n
	clear(s.buf[s.size:][:readPadding])
	return p[n:]
}

// unread returns the bytes that are not wholly parsed.
func (s *sliceReader) unread() []byte { return s.buf[s.pos>>3 : s.size] }

// next parses a macroblock into m. Final says that nothing more will be fed.
func (s *sliceReader) next(m *macroblock, final bool) outcome {
	// A failure this many bits from the end may be the padding's fault.
	const doubt = 32
	r, end := bitReader{s.buf[:], s.pos}, 8*s.size
	if !s.readHeader(&r, end) {
		if final {
			return broken
		}
		return starved
	}
	increment, ok := s.readIncrement(&r, end)
	if ok = ok && m.read(&r, s.picture, s.quant); ok && r.pos <= end {
		m.bits, s.pos = r.pos-s.pos, r.pos
		return s.place(m, increment)
	}
	if !final && r.pos+doubt > end {
		return starved
	}
	// Zeros, which begin no macroblock, pad the slice up to the next start code.
	r.pos = s.pos
	if s.last >= 0 && s.last == s.address && r.peek(23) == 0 {
		s.pos = min(s.pos+8, end) &^ 7
		return exhausted
	}
	return broken
}

// readHeader reads what remains of the slice's header: the quantiser, then any
// number of reserved bytes, each announced by a 1.
func (s *sliceReader) readHeader(r *bitReader, end int) bool {
	for s.inHeader {
		quant := s.quant
		if quant < 0 {
			quant = r.read(quantBits)
		}
		more := r.flag()
		if more {
			r.pos += 8
		}
		if r.pos > end {
			return false
		}
		s.pos, s.quant, s.inHeader = r.pos, quant, more
	}
	return true
}

// readIncrement reads the distance to the next macroblock. Stuffing and escapes
// are consumed for good, since a run of them may be longer than the window.
func (s *sliceReader) readIncrement(r *bitReader, end int) (int, bool) {
	for {
		increment, ok := addressCode.read(r)
		if !ok || r.pos > end || s.address >= s.picture.macroblocks {
			return 0, false
		}
		if increment <= maxIncrement {
			return increment, true
		}
		if increment == addressEscape {
			s.address += maxIncrement
		}
		s.pos = r.pos
	}
}

// place gives m its address, and checks that it may stand there.
func (s *sliceReader) place(m *macroblock, increment int) outcome {
	m.address = s.address + increment
	skips := s.last >= 0 && m.address > s.last+1
	if m.address >= s.picture.macroblocks || skips && !s.maySkip {
		return broken
	}
	s.address, s.last, s.quant = m.address, m.address, m.quant
	// In a B picture, skipped macroblocks move as the one before them did.
	s.maySkip = s.picture.kind == pictureP || m.mode != intra
	return parsed
}
