package link

import (
	"math/bits"
)

// buffers lends memory to a link's relays for the length of a request, so that
// an idle task holds none. Only the driver uses it. A sync.Pool would not do,
// as it takes a sync.Mutex after each collection.
type buffers struct {
	free [bits.UintSize][][]byte // by sizeClass
}

// sizeClass is the exponent of the least power of two that holds size.
func sizeClass(size int) int { return bits.Len(uint(size - 1)) }

func (b *buffers) get(size int) []byte {
	free := &b.free[sizeClass(size)]
	last := len(*free) - 1
	if last < 0 {
		return make([]byte, size, 1<<sizeClass(size))
	}
	buf := (*free)[last]
	(*free)[last], *free = nil, (*free)[:last]
	return buf[:size]
}

func (b *buffers) put(buf []byte) {
	free := &b.free[sizeClass(cap(buf))]
	*free = append(*free, buf)
}

// shrink drops a buffer for a task that has closed, so that there are never
// more buffers than tasks.
func (b *buffers) shrink(size int) {
	if len(b.free[sizeClass(size)]) > 0 {
		b.get(size)
	}
}
