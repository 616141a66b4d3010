package mpeg

import (
	"encoding/binary"
	"io"
	"slices"
)

// readPadding is how many zero bytes must follow a bitReader's data. A reader
// does not watch for the end: zeros soon fail to parse as anything, and the
// caller then compares pos with the length of the data.
const readPadding = 32

// A bitReader reads bits, most significant first.
type bitReader struct {
	buf []byte
	pos int // in bits
}

const windowBits = 57

// window returns the next windowBits or more, at the top of the word.
func (r bitReader) window() uint64 {
	return binary.BigEndian.Uint64(r.buf[r.pos>>3:]) << (r.pos & 7)
}

func (r *bitReader) peek(n int) int { return int(r.window() >> uint(64-n)) }

func (r *bitReader) read(n int) int {
	v := r.peek(n)
	r.pos += n
	return v
}

func (r *bitReader) flag() bool { return r.read(1) == 1 }

// A bitWriter collects bits, most significant first. Assigning an earlier copy
// takes back what was written since, provided that it was not drained.
type bitWriter struct {
	buf     []byte
	tail    uint64 // its low n bits follow buf
	n       int
	drained int64 // bytes that have left buf
}

// put writes v, which must fit in n ≤ 32 bits.
func (w *bitWriter) put(v, n int) {
	w.tail = w.tail<<(n&63) | uint64(uint32(v))
	if w.n += n; w.n >= 32 {
		w.n -= 32
		w.buf = binary.BigEndian.AppendUint32(w.buf, uint32(w.tail>>(w.n&63)))
	}
}

// room returns n bytes of spare capacity right behind buf.
func (w *bitWriter) room(n int) []byte {
	w.buf = slices.Grow(w.buf, n)
	return w.buf[len(w.buf):][:n]
}

func (w *bitWriter) code(c codeword) { w.put(int(c.bits), int(c.size)) }

// align pads with zeros to a whole byte, and returns how many it took.
func (w *bitWriter) align() int {
	zeros := -w.n & 7
	w.put(0, zeros)
	for ; w.n > 0; w.n -= 8 {
		w.buf = append(w.buf, byte(w.tail>>(w.n-8)))
	}
	return zeros
}

func (w *bitWriter) bytes(p []byte) {
	w.align()
	w.buf = append(w.buf, p...)
}

func (w *bitWriter) startCode(code byte) {
	w.align()
	w.buf = append(w.buf, 0, 0, 1, code)
}

// written returns the number of bits written so far.
func (w *bitWriter) written() int64 { return 8*(w.drained+int64(len(w.buf))) + int64(w.n) }

// drain moves the finished bytes to dst.
func (w *bitWriter) drain(dst io.Writer) error {
	if len(w.buf) == 0 {
		return nil
	}
	n, err := dst.Write(w.buf)
	w.drained += int64(n)
	w.buf = w.buf[:0]
	return err
}

func allZero(p []byte) bool {
	for _, b := range p {
		if b != 0 {
			return false
		}
	}
	return true
}
