package mpeg

const (
	growth    = 16   // output may outgrow input by one part in this many, for good
	spareBits = 2048 // what patches leave in the bucket for the macroblocks after them
)

// burstBits returns the size of a bucket that can pay for patching a whole picture.
func burstBits(macroblocks int) int { return 2*spareBits + (flatBits+1)*macroblocks }

// A bucket is a token bucket that input fills and output empties. Over any
// stretch of a stream, output ≤ input·(1 + 1/growth) + the bucket's size.
type bucket struct {
	level, size int // in bits·growth, so that nothing is rounded
}

func newBucket(bits int) bucket { return bucket{bits * growth, bits * growth} }

// covers reports whether out bits of output may be written for in bits of input.
func (b *bucket) covers(in, out int) bool { return out*growth <= max(b.level, 0)+in*(growth+1) }

// record accounts for input and the output that it became.
func (b *bucket) record(in, out int) { b.level = min(b.level+in*(growth+1)-out*growth, b.size) }
