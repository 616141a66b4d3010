package main

import (
	"bytes"
	"encoding/binary"
	"io"
	"time"
)

const (
	period    = 20 * time.Millisecond
	frameSize = 1920 // bytes in one period of 16-bit mono audio at 48 kHz
)

// recording returns a second of audio.
func recording() io.Reader {
	return bytes.NewReader(bytes.Repeat([]byte{0, 64}, 48000))
}

// quieten halves the volume of a frame, in place.
func quieten(frame []byte) {
	for ; len(frame) >= 2; frame = frame[2:] {
		sample := int16(binary.LittleEndian.Uint16(frame))
		binary.LittleEndian.PutUint16(frame, uint16(sample/2))
	}
}
