package main

// In samples.
const (
	playoutDelay = 60 * sampleRate / 1000  // how late a packet may be, compared with the first
	maxDelay     = 400 * sampleRate / 1000 // holds the longest packet on top of that
	ringSize     = 4096
)

// A jitterBuffer turns packets that come unevenly, out of order or not at all into
// one frame per period. Positions are RTP time stamps, which wrap.
type jitterBuffer struct {
	samples [ringSize]int16 // zero but from next to end
	source  uint32          // SSRC
	next    uint32          // the next sample to be played
	end     uint32          // after the latest that was received
	started bool
}

func (b *jitterBuffer) put(source, at uint32, payload []byte, decode *[256]int16) {
	if len(payload) == 0 || len(payload) > maxDelay-playoutDelay {
		return
	}
	end := at + uint32(len(payload))
	ahead, newest := int32(at-b.next), int32(end-b.end) > 0
	// Start again for a new sender, and for one whose clock is slow or fast.
	if !b.started || source != b.source || ahead < 0 && newest || ahead < -maxDelay || int(ahead) > maxDelay-len(payload) {
		clear(b.samples[:])
		b.started, b.source, b.next, b.end = true, source, at-playoutDelay, end
	} else if ahead < 0 {
		return // overtaken, and too late
	} else if newest {
		b.end = end
	}
	for i, code := range payload {
		b.samples[(at+uint32(i))%ringSize] = decode[code]
	}
}

// take plays the next frame, and reports false if there is nothing to play.
func (b *jitterBuffer) take(f *frame) bool {
	at := b.next
	if b.next += uint32(frameSize); !b.started || int32(b.end-at) <= 0 {
		b.started = b.started && int32(at-b.end) < maxDelay
		return false
	}
	for i := range f {
		sample := &b.samples[(at+uint32(i))%ringSize]
		f[i], *sample = *sample, 0
	}
	return true
}
