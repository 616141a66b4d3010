package main

import (
	"math"
	"math/bits"
	"time"
)

const (
	sampleRate = 8000
	frameTime  = 20 * time.Millisecond
	frameSize  = int(sampleRate * frameTime / time.Second)
)

// tune is what the station plays, round and round, in µ-law. Its notes are held, so a gap is heard.
var tune = compose(440, 554, 659, 880, 659, 554)

func compose(hertz ...float64) (audio []byte) {
	const amplitude = 6000
	var angle float64
	for _, note := range hertz {
		for range sampleRate / 2 {
			angle += 2 * math.Pi * note / sampleRate
			audio = append(audio, muLaw(int32(amplitude*math.Sin(angle))))
		}
	}
	return audio
}

// muLaw encodes a sample of G.711: a sign, a 3-bit exponent and a 4-bit mantissa.
func muLaw(sample int32) byte {
	const bias = 132
	var sign uint32
	if sample < 0 {
		sign, sample = 0x80, -sample
	}
	magnitude := uint32(sample + bias)
	exponent := uint32(bits.Len32(magnitude) - 8)
	return ^byte(sign | exponent<<4 | magnitude>>(exponent+3)&15)
}

// frameAt returns the frame that is on air so long after the station started.
func frameAt(elapsed time.Duration) []byte {
	n := int(elapsed/frameTime) % (len(tune) / frameSize)
	return tune[n*frameSize:][:frameSize]
}
