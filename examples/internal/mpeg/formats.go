package mpeg

import (
	"bytes"
	"unicode/utf8"
)

// A format is something that is refused.
type format struct {
	name  string
	video bool // ffmpeg may find pictures in it
}

var unknownFormat = format{"in an unknown format", true}

// A signature is the bytes by which a format is known, and their offset.
type signature struct {
	offset int
	magic  string
	format
}

// containers may hold MPEG video, cut up by framing that would pass for damage.
// So they are ruled out before any video is looked for.
var containers = []signature{
	{4, "ftyp", format{"an MP4 or QuickTime file", true}},
	{4, "moov", format{"a QuickTime file", true}},
	{4, "mdat", format{"a QuickTime file", true}},
	{0, "\x1a\x45\xdf\xa3", format{"a Matroska or WebM file", true}},
	{8, "AVI ", format{"an AVI file", true}},
	{8, "CDXA", format{"a raw Video CD track", true}},
	{0, "\x30\x26\xb2\x75", format{"an ASF (Windows Media) file", true}},
	{0, "\x06\x0e\x2b\x34", format{"an MXF file", true}},
	{0, "\x00\x00\x00\x00\x01\xbc", format{"a GXF file", true}},
	{0, "\xb7\xd8\x00\x20\x37\x49", format{"a WTV (Windows Recorded TV) file", true}},
	{0, ".RMF", format{"a RealMedia file", true}},
	{0, "FLV\x01", format{"a Flash video file", true}},
	{0, "OggS", format{"an Ogg file", true}},
	{0, "nut/multimedia", format{"a NUT file", true}},
	{0, "PK\x03\x04", format{"a ZIP archive", false}},
	{0, "\x1f\x8b\x08", format{"a gzip archive", false}},
	{257, "ustar", format{"a tar archive", false}},
	{0, "\x7fELF", format{"an ELF executable", false}},
}

// others are tried only once no video was found, as a stream that lost its
// start could begin with one of the shorter ones by chance.
var others = []signature{
	{0, "\x00\x00\x01\xb3", format{"MPEG video without a single readable picture", false}},
	{0, "\x00\x00\x01\xb0", format{"MPEG-4 Part 2 video", true}},
	{0, "\x00\x00\x00\x01\x67", format{"H.264 video", true}},
	{0, "\x00\x00\x00\x01\x09", format{"H.264 video", true}},
	{0, "\x00\x00\x00\x01\x40", format{"H.265 video", true}},
	{0, "\x00\x00\x00\x01\x46", format{"H.265 video", true}},
	{0, "YUV4MPEG", format{"uncompressed YUV4MPEG video", true}},
	{8, "WAVE", format{"WAV audio", false}},
	{0, "fLaC", format{"FLAC audio", false}},
	{0, "ID3", format{"MP3 audio", false}},
	{0, "\xff\xfb", format{"MP3 audio", false}},
	{0, "\xff\xfd", format{"MP2 audio", false}},
	{0, "\xff\xd8\xff", format{"a JPEG image", true}},
	{0, "\x89PNG", format{"a PNG image", true}},
	{0, "GIF8", format{"a GIF image", true}},
	{0, "%PDF", format{"a PDF document", false}},
}

func match(signatures []signature, head []byte) (format, bool) {
	for _, s := range signatures {
		if len(head) > s.offset && bytes.HasPrefix(head[s.offset:], []byte(s.magic)) {
			return s.format, true
		}
	}
	return format{}, false
}

// container returns the container that head begins, if any.
func container(head []byte) (format, bool) {
	if f, ok := match(containers, head); ok {
		return f, true
	}
	return format{"an MPEG transport stream", true}, isTransport(head, 188) || isTransport(head, 192) || isTransport(head, 204)
}

// isTransport reports whether head is a series of transport packets of a size.
// A recording may begin in the middle of one.
func isTransport(head []byte, size int) bool {
	const sync, fewest, most = 0x47, 5, 64
	packets := min(len(head)/size, most)
	if packets < fewest {
		return false
	}
	for start := range size {
		n := 0
		for n < packets && head[start+n*size] == sync {
			n++
		}
		if n == packets {
			return !bytes.HasPrefix(head, startPrefix) && head[start+1] != sync
		}
	}
	return false
}

// otherFormat returns what head begins, supposing that it has no MPEG video.
func otherFormat(head []byte) format {
	switch f, ok := match(others, head); {
	case ok:
		return f
	case allZero(head):
		return format{name: "nothing but zeros"}
	case utf8.Valid(head) && !bytes.Contains(head, []byte{0}):
		return format{name: "text"}
	}
	return unknownFormat
}

// hasSequence reports whether head has a sequence header, without which no picture can be read.
func hasSequence(head []byte) bool { return bytes.Contains(head, []byte{0, 0, 1, sequenceCode}) }

// hasPack reports whether head has a pack header with a packet right behind it,
// the mark of a program stream. It need not be at the start, which may be lost.
func hasPack(head []byte) bool {
	const mpeg1Size, mpeg2Size = 8, 10
	for {
		_, rest, found := bytes.Cut(head, []byte{0, 0, 1, packCode})
		if !found || len(rest) < mpeg2Size {
			return false
		}
		size := mpeg1Size
		if rest[0]>>6 == 0b01 {
			size = mpeg2Size + int(rest[mpeg2Size-1]&7)
		}
		if len(rest) > size+3 && bytes.HasPrefix(rest[size:], startPrefix) && rest[size+3] > packCode {
			return true
		}
		head = rest
	}
}
