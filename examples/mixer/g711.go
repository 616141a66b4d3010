package main

import "math/bits"

// G.711 stores a sample in one byte: a sign, a 3-bit exponent and a 4-bit mantissa.

// RTP's payload types for its two variants (RFC 3551).
const (
	pcmu = 0 // µ-law
	pcma = 8 // A-law
)

// µ-law adds a bias, so that each exponent's range begins at a power of two.
const (
	muBias = 132
	muMax  = 1<<15 - 1 - muBias
)

var fromMuLaw, fromALaw = decodingTables()

func decodingTables() (mu, a *[256]int16) {
	mu, a = new([256]int16), new([256]int16)
	for code := range 256 {
		c := ^code
		mu[code] = int16((c&15<<3+muBias)<<(c>>4&7) - muBias)

		c = code ^ 0x55
		if a[code] = int16(c&15<<4 + 8); c>>4&7 > 0 {
			a[code] = (a[code] + 256) << (c>>4&7 - 1)
		}
		if code < 128 {
			mu[code], a[code] = -mu[code], -a[code]
		}
	}
	return mu, a
}

// toMuLaw clips a sample that is out of range.
func toMuLaw(sample int32) byte {
	sign := sample >> 31
	magnitude := uint32(min(sample^sign-sign, muMax) + muBias)
	exponent := uint32(bits.Len32(magnitude) - 8)
	return ^byte(uint32(sign)&0x80 | exponent<<4 | magnitude>>(exponent+3)&15)
}
