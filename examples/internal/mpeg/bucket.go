package mpeg

const (
	growth    = 16   // output may outgrow input by one part in this many, for good
	spareBits = 2048 // what patches leave in the bucket for the macroblocks after them
)

// burstBits returns the size of a bucket that can pay for patching a whole picture.
func burstBits(macroblocks int) int { return 2*spareBits + (greyBits+1)*macroblocks }

// A bucket is a token bucket that input fills and output empties. Over any
// stretch of a stream, output ≤ input·(1 + 1/growth) + the bucket's size.
type bucket struct {
	level, size int // in bits·growth, so that nothing is rounded
}

func newBucket(bits int) bucket { return bucket{bits * growth, bits * growth} }

func (b *bucket) earn(bits int)     { b.level = min(b.level+bits*(growth+1), b.size) }
func (b *bucket) has(bits int) bool { return bits*growth <= max(b.level, 0) }
func (b *bucket) spend(bits int)    { b.level -= bits * growth }
