package mpeg

import "slices"

// A codeword is the low size bits of bits. Size 0 means that there is none.
type codeword struct {
	bits uint16
	size uint8
}

// A symbol is a decoded value and the size of its codeword, 0 if it has none.
type symbol struct {
	value int16
	size  uint8
}

// A vlc is a variable-length code, arranged for one look-up in either direction.
type vlc struct {
	width     int        // of the longest codeword
	symbols   []symbol   // by the next width bits of input
	codewords []codeword // by value
}

// A series gives codewords of one length to values: first to the first value,
// and to each later value the binary number one below. The standard's tables
// fall into a few such series each.
type series struct {
	first  string
	values []int
}

func from(first string, values ...int) series { return series{first, values} }

func newVLC(all ...series) *vlc {
	width, largest := 0, 0
	for _, s := range all {
		width = max(width, len(s.first))
		largest = max(largest, slices.Max(s.values))
	}
	c := &vlc{width, make([]symbol, 1<<width), make([]codeword, largest+1)}
	for _, s := range all {
		bits := 0
		for _, digit := range s.first {
			bits = bits<<1 | int(digit-'0')
		}
		for i, value := range s.values {
			c.add(value, bits-i, len(s.first))
		}
	}
	return c
}

func (c *vlc) add(value, bits, size int) {
	c.codewords[value] = codeword{uint16(bits), uint8(size)}
	free := c.width - size
	for rest := range 1 << free {
		c.symbols[bits<<free|rest] = symbol{int16(value), uint8(size)}
	}
}

// read decodes one value. It consumes nothing if no codeword matches.
func (c *vlc) read(r *bitReader) (value int, ok bool) {
	s := c.symbols[r.peek(c.width)]
	r.pos += int(s.size)
	return int(s.value), s.size != 0
}

func (c *vlc) write(w *bitWriter, value int) { w.code(c.codewords[value]) }
