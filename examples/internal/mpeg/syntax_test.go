package mpeg

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// This file covers legal syntax that ffmpeg's encoder does not produce.

func TestStuffingAndReservedBytesAreRemoved(t *testing.T) {
	plain := new(builder).sequence(32, 16).unit(userDataCode, "01000001").picture(pictureI, 0).slice(grey + grey)
	want, _ := apply(t, plain.done(), unchanged)

	b := new(builder).sequence(32, 16)
	b.bytes(make([]byte, 1000))
	b.unit(userDataCode, "01000001").unit(pictureCode, "0000000000 001 0001001000110100 1 10101010 0")
	b.unit(extensionCode, "0111 0000")
	b.unit(firstSliceCode, "00100"+strings.Repeat("1 11001100", 2*sliceWindow)+"0")
	b.bits(grey + strings.Repeat("00000001111", 2*sliceWindow) + grey)
	b.bytes(make([]byte, 3*sliceWindow))
	got, stats := apply(t, b.done(), unchanged)
	assert.Equal(t, want, got)
	assert.Zero(t, stats.Damaged)
	assert.Len(t, offsets(got, userDataCode), 1)
}

func TestLongestMacroblocks(t *testing.T) {
	block := strings.Repeat("000001 000000 10000000 00000001", blockSize) + "10"
	longest := "1 01 001100" + strings.Repeat(block, allBlocks)
	data := new(builder).sequence(80, 16).picture(pictureP, 0).slice(strings.Repeat(longest, 5)).unit(sequenceEndCode, "").done()
	got, err := feed(t, mustFilter(t, mustProbe(t, data), unchanged), data, 1)
	require.NoError(t, err)
	require.True(t, bytes.Equal(data, got))
}

func TestEmptiedMacroblocks(t *testing.T) {
	const (
		colourOnly = "1 01 01011 10 10 "          // unmoved, with one block of colour
		colourAt9  = "1 00001 01001 01011 10 10 " // the same, changing the quantiser to 9
		moved      = "1 001 0010 011 "            // by (2, -1), with no blocks
		brightness = "01 1010 10 10 "             // the type and one block
	)
	for name, c := range map[string]struct{ in, want string }{
		"first":                 {colourOnly + moved + "1" + brightness, "1 001 1 1" + moved + "1" + brightness},
		"middle":                {moved + colourOnly + moved, moved + "011 001 0010 011"},
		"last, after a vector":  {moved + moved + colourOnly, moved + moved + "1 001 0000111 0010"},
		"last, after a skip":    {moved + colourOnly + colourOnly, moved + "011 001 1 1"},
		"with a new quantiser":  {moved + colourAt9 + "1" + brightness, moved + "011 00001 01001 1010 10 10"},
		"moved, loses its type": {moved + moved + "1 1 1 1 01011 10 10", moved + moved + "1 001 1 1"},
	} {
		stream := func(slice string) []byte {
			return new(builder).sequence(48, 16).picture(pictureP, 0).slice(slice).unit(sequenceEndCode, "").done()
		}
		got, stats := apply(t, stream(c.in), Options{Name: "mono"})
		assert.Equal(t, stream(c.want), got, name)
		assert.Zero(t, stats.Damaged, name)
	}
}

// mpeg2 begins an interlaced MPEG-2 stream of 16×32 pixels.
func (b *builder) mpeg2() *builder {
	return b.sequence(16, 32).unit(extensionCode, "0001 01001000 0 01 00 00 000000000000 1 00000000 0 00 00000")
}

// header2 writes the headers of an MPEG-2 picture.
func (b *builder) header2(kind int, structure, repeat string) *builder {
	return b.picture(kind, 7).unit(extensionCode, "1000 1111111111111111 00"+structure+"0 00000"+repeat+"000")
}

func (b *builder) rows() *builder { return b.slice("1").unit(firstSliceCode+1, "00100 0 1") }

func (b *builder) frame(kind int) *builder { return b.header2(kind, "11", "0").rows() }

func (b *builder) fields(top, bottom int) *builder {
	return b.header2(top, "01", "0").slice("1").header2(bottom, "10", "0").slice("1")
}

func TestDropKeepsFieldsTogether(t *testing.T) {
	data := new(builder).mpeg2().fields(pictureI, pictureP).fields(pictureP, pictureP).
		fields(pictureB, pictureB).fields(pictureI, pictureI).frame(pictureP).done()

	out, stats := apply(t, data, Options{Name: "drop", Drop: "pb"})
	kinds, numbers := pictures(out)
	assert.Equal(t, "IPII", kinds)
	assert.Equal(t, []int{0, 0, 1, 1}, numbers)
	assert.Zero(t, stats.Damaged)

	out, _ = apply(t, data, Options{Name: "drop"})
	kinds, numbers = pictures(out)
	assert.Equal(t, "IPPPIIP", kinds)
	assert.Equal(t, []int{0, 0, 1, 1, 2, 2, 3}, numbers)
}

func TestDropHandsMatricesOn(t *testing.T) {
	ones, threes := "1"+strings.Repeat("00000001", blockSize), "1"+strings.Repeat("00000011", blockSize)
	data := new(builder).mpeg2().frame(pictureI).
		header2(pictureB, "11", "0").unit(extensionCode, "0011"+ones+ones+ones+"0").rows().
		header2(pictureB, "11", "0").unit(extensionCode, "0011"+threes+"000").rows().
		frame(pictureP).frame(pictureP).done()
	merged := new(builder).unit(extensionCode, "0011"+threes+ones+"00").slice("1").done()

	out, stats := apply(t, data, Options{Name: "drop"})
	assert.Zero(t, stats.Damaged)
	assert.Equal(t, 1, bytes.Count(out, merged))
	assert.Contains(t, string(out[offsets(out, pictureCode)[1]:offsets(out, pictureCode)[2]]), string(merged))
}

// packetise wraps video in an MPEG-1 or MPEG-2 program stream, among packets of
// audio and of a second video that are full of false start codes.
func packetise(video []byte, version, size int) []byte {
	pack := []byte{0, 0, 1, packCode, 0x21, 0, 1, 0, 1, 0x80, 0, 1}
	headers := []string{"\x0F", "\xFF\xFF\x40\x20\x21\x00\x01\x00\x01", "\x31\x00\x01\x00\x01\x11\x00\x01\x00\x01"}
	if version == 2 {
		pack = []byte{0, 0, 1, packCode, 0x44, 0, 4, 0, 4, 1, 0, 0, 3, 0xFA, 0xFF, 0xFF}
		headers = []string{"\x80\x00\x00", "\x80\x80\x07\x21\x00\x01\x00\x01\xFF\xFF"}
	}
	var out []byte
	packet := func(id byte, body ...[]byte) {
		p := slices.Concat(body...)
		out = append(append(out, 0, 0, 1, id, byte(len(p)>>8), byte(len(p))), p...)
	}
	decoy := []byte{0x0F, 0, 0, 1, firstAudioCode, 0, 0, 1, pictureCode}
	for i, payload := range slices.Collect(slices.Chunk(video, size)) {
		out = append(out, pack...)
		packet(firstVideoCode+1, []byte(headers[i%len(headers)]), payload)
		if i%8 == 0 {
			packet(firstAudioCode, decoy)
			packet(firstVideoCode, decoy)
		}
		out = append(out, make([]byte, i%4)...)
	}
	return append(out, 0, 0, 1, programEndCode)
}

func TestProgramStreamsGiveTheirMainVideo(t *testing.T) {
	video := embedded(t)
	video = video[:offsets(video, pictureCode)[4]]
	want, _ := apply(t, video, unchanged)
	for version := 1; version <= 2; version++ {
		for _, size := range []int{3, 2000} {
			got, stats := apply(t, packetise(video, version, size), unchanged)
			assert.True(t, bytes.Equal(want, got), "MPEG-%d packets of %d", version, size)
			assert.Zero(t, stats.Damaged)
		}
	}
}
