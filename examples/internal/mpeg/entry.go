package mpeg

// This file codes one entry of a block's list: a run of zeros and a level. The
// functions are the rule, and two tables remember their commonest answers.

const (
	shortEscape        = 20 // bits: 6 of escape, 6 of run and 8 of level
	longestCoefficient = 28 // an escape with 16 of level, for one beyond ±127
)

// An entry is a decoded run and level. With no level it is the end of the
// block, and with no size it is invalid.
type entry struct {
	level int16
	step  uint8 // the run plus one
	size  uint8 // in bits
}

// decodeEntry decodes the entry at the top of w.
func decodeEntry(w uint64) entry {
	s := commonCoefficients.symbols[w>>(64-commonCoefficients.width)]
	if s.size == 0 {
		if s = rareCoefficients.symbols[w<<rareZeros>>(64-rareCoefficients.width)]; s.size == 0 {
			return entry{}
		}
		s.size += rareZeros
	}
	switch s.value {
	case endOfBlock:
		return entry{size: s.size}
	case coefficientEscape:
		return unescape(w)
	}
	sign := int16(int64(w<<s.size) >> 63)
	return entry{s.value>>6 ^ sign - sign, uint8(s.value&63) + 1, s.size + 1}
}

func unescape(w uint64) entry {
	step, high, low := uint8(w>>52&63)+1, int8(w>>44), int16(uint8(w>>36))
	switch {
	case high != 0 && high != -128:
		return entry{int16(high), step, shortEscape}
	case low == 0:
		return entry{}
	}
	return entry{2*int16(high) + low, step, longestCoefficient}
}

// shortEntries holds the entries of up to shortBits, by the next bits of input.
const shortBits = 11

var shortEntries = func() (table [1 << shortBits]entry) {
	for i := range table {
		if e := decodeEntry(uint64(i) << (64 - shortBits)); e.size <= shortBits {
			table[i] = e
		}
	}
	return table
}()

// spellEntry returns the bits of an entry, followed by their number in 5 bits.
func spellEntry(run, level int16) uint64 {
	sign := level >> 15
	if i := rl(int(run), int(level^sign-sign)); i < len(coefficientCodewords) && coefficientCodewords[i].size != 0 {
		c := coefficientCodewords[i]
		return (uint64(c.bits)<<1|uint64(sign&1))<<5 | uint64(c.size+1)
	}
	return escape(run, level)
}

// escape is spellEntry for an entry that has no codeword.
func escape(run, level int16) uint64 {
	head := 1<<6 | uint64(run)
	if -127 <= level && level <= 127 {
		return (head<<8|uint64(uint8(level)))<<5 | shortEscape
	}
	return (head<<16|uint64(uint16(level)&0x80FF))<<5 | longestCoefficient
}

// smallEntries holds spellEntry's answers for levels from -smallLevel up to it.
// No level beyond has a codeword.
const smallLevel = 64

var smallEntries = func() (table [blockSize][2 * smallLevel]uint32) {
	for run := range table {
		for i := range table[run] {
			table[run][i] = uint32(spellEntry(int16(run), int16(i-smallLevel)))
		}
	}
	return table
}()
