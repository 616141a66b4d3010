package mpeg

// This file holds the codes of ISO/IEC 11172-2, annex B.

// Values of addressCode that are not increments.
const (
	maxIncrement    = 33
	addressEscape   = 34 // adds maxIncrement to the increment that follows
	addressStuffing = 35 // means nothing
)

// addressCode gives a macroblock's distance from the one before it.
var addressCode = newVLC(
	from("1", 1),
	from("011", 2, 3),
	from("0011", 4, 5),
	from("00011", 6, 7),
	from("0000111", 8, 9),
	from("00001011", 10, 11, 12, 13, 14, 15),
	from("0000010111", 16, 17, 18, 19, 20, 21),
	from("00000100011", 22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32, 33),
	from("00000001111", addressStuffing),
	from("00000001000", addressEscape),
)

// A macroblock's type is a set of these flags.
const (
	forward  = 1 << iota // has a motion vector into the past
	backward             // has one into the future
	intra                // is not predicted, and has all six blocks
	coded                // has a pattern, and the blocks that the pattern names
	newQuant             // changes the quantiser
)

// typeCode gives a macroblock's type, by the type of its picture.
var typeCode = [...]*vlc{
	pictureI: newVLC(
		from("1", intra),
		from("01", intra|newQuant),
	),
	pictureP: newVLC(
		from("1", forward|coded),
		from("01", coded),
		from("001", forward),
		from("00011", intra, forward|coded|newQuant, coded|newQuant),
		from("000001", intra|newQuant),
	),
	pictureB: newVLC(
		from("11", forward|backward|coded, forward|backward),
		from("011", backward|coded, backward),
		from("0011", forward|coded, forward),
		from("00011", intra, forward|backward|coded|newQuant),
		from("000011", forward|coded|newQuant, backward|coded|newQuant, intra|newQuant),
	),
}

// patternCode tells which blocks are present: 32 is the first and 1 the last.
var patternCode = newVLC(
	from("111", 60),
	from("1101", 4, 8, 16, 32),
	from("10011", 12, 48, 20, 40, 28, 44, 52, 56, 1, 61, 2, 62),
	from("001111", 24, 36, 3, 63),
	from("0010111", 5, 9, 17, 33, 6, 10, 18, 34),
	from("00011111", 7, 11, 19, 35, 13, 49, 21, 41, 14, 50, 22, 42, 15, 51, 23, 43,
		25, 37, 26, 38, 29, 45, 53, 57, 30, 46, 54, 58),
	from("000000111", 31, 47, 55, 59, 27, 39),
)

// motionCode gives the coarse size of a change in a motion vector.
var motionCode = newVLC(
	from("1", 0),
	from("01", 1),
	from("001", 2),
	from("0001", 3),
	from("000011", 4),
	from("0000101", 5, 6, 7),
	from("000001011", 8, 9, 10),
	from("0000010001", 11, 12, 13, 14, 15, 16),
)

// These give the number of bits in an intra block's first coefficient.
var (
	lumaSizeCode = newVLC(
		from("01", 2, 1), from("110", 4, 3, 0), from("1110", 5),
		from("11110", 6), from("111110", 7), from("1111110", 8),
	)
	chromaSizeCode = newVLC(
		from("10", 2, 1, 0), from("110", 3), from("1110", 4), from("11110", 5),
		from("111110", 6), from("1111110", 7), from("11111110", 8),
	)
)

// rl names a run of zero coefficients and the level, without its sign, of the
// coefficient after them.
func rl(run, level int) int { return level<<6 | run }

// Values of the coefficient code with no level.
const (
	endOfBlock        = 0
	coefficientEscape = 1 // the run and the level follow in plain binary
)

// The coefficient code comes in two parts, so that both stay in the cache. The
// codewords of the rare part begin with rareZeros zeros, left out here.
const rareZeros = 6

var commonCoefficients = newVLC(
	from("11", rl(0, 1), endOfBlock),
	from("011", rl(1, 1)),
	from("0101", rl(2, 1), rl(0, 2)),
	from("00111", rl(3, 1), rl(4, 1), rl(0, 3)),
	from("000111", rl(5, 1), rl(1, 2), rl(6, 1), rl(7, 1)),
	from("000001", coefficientEscape),
	from("0000111", rl(8, 1), rl(0, 4), rl(9, 1), rl(2, 2)),
	from("00100111", rl(10, 1), rl(0, 5), rl(1, 3), rl(3, 2), rl(11, 1), rl(12, 1), rl(0, 6), rl(13, 1)),
)

var rareCoefficients = newVLC(
	from("1111",
		rl(4, 2), rl(14, 1), rl(15, 1), rl(1, 4), rl(2, 3), rl(0, 7), rl(5, 2), rl(16, 1)),
	from("011111",
		rl(17, 1), rl(6, 2), rl(0, 8), rl(3, 3), rl(1, 5), rl(18, 1), rl(19, 1), rl(0, 9),
		rl(20, 1), rl(21, 1), rl(7, 2), rl(2, 4), rl(0, 10), rl(4, 3), rl(8, 2), rl(0, 11)),
	from("0011111",
		rl(22, 1), rl(23, 1), rl(24, 1), rl(25, 1), rl(26, 1), rl(0, 12), rl(0, 13), rl(0, 14),
		rl(0, 15), rl(1, 6), rl(1, 7), rl(2, 5), rl(3, 4), rl(5, 3), rl(9, 2), rl(10, 2)),
	from("00011111",
		rl(0, 16), rl(0, 17), rl(0, 18), rl(0, 19), rl(0, 20), rl(0, 21), rl(0, 22), rl(0, 23),
		rl(0, 24), rl(0, 25), rl(0, 26), rl(0, 27), rl(0, 28), rl(0, 29), rl(0, 30), rl(0, 31)),
	from("000011111",
		rl(1, 8), rl(1, 9), rl(1, 10), rl(1, 11), rl(1, 12), rl(1, 13), rl(1, 14), rl(0, 32),
		rl(0, 33), rl(0, 34), rl(0, 35), rl(0, 36), rl(0, 37), rl(0, 38), rl(0, 39), rl(0, 40)),
	from("0000011111",
		rl(27, 1), rl(28, 1), rl(29, 1), rl(30, 1), rl(31, 1), rl(11, 2), rl(12, 2), rl(13, 2),
		rl(14, 2), rl(15, 2), rl(16, 2), rl(6, 3), rl(1, 15), rl(1, 16), rl(1, 17), rl(1, 18)),
)

// coefficientCodewords joins the two parts for writing, indexed by rl.
var coefficientCodewords = func() []codeword {
	all := make([]codeword, len(rareCoefficients.codewords))
	copy(all, commonCoefficients.codewords)
	for value, c := range rareCoefficients.codewords {
		if c.size != 0 {
			all[value] = codeword{c.bits, c.size + rareZeros}
		}
	}
	return all
}()
