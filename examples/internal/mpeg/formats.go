package mpeg

import (
	"bytes"
	"unicode/utf8"
)

// A signature is the bytes by which a format is known, and their offset.
type signature struct {
	offset int
	magic  string
	name   string
}

// containers may hold MPEG video, cut up by framing that would pass for damage.
// So they are ruled out before any video is looked for.
var containers = []signature{
	{4, "ftyp", "an MP4 or QuickTime file"},
	{4, "moov", "a QuickTime file"},
	{4, "mdat", "a QuickTime file"},
	{0, "\x1a\x45\xdf\xa3", "a Matroska or WebM file"},
	{8, "AVI ", "an AVI file"},
	{8, "CDXA", "a raw Video CD track"},
	{0, "\x30\x26\xb2\x75", "an ASF (Windows Media) file"},
	{0, "\x06\x0e\x2b\x34", "an MXF file"},
	{0, "\x00\x00\x00\x00\x01\xbc", "a GXF file"},
	{0, "\xb7\xd8\x00\x20\x37\x49", "a WTV (Windows Recorded TV) file"},
	{0, ".RMF", "a RealMedia file"},
	{0, "FLV\x01", "a Flash video file"},
	{0, "OggS", "an Ogg file"},
	{0, "nut/multimedia", "a NUT file"},
	{0, "PK\x03\x04", "a ZIP archive"},
	{0, "\x1f\x8b\x08", "a gzip archive"},
	{257, "ustar", "a tar archive"},
	{0, "\x7fELF", "an ELF executable"},
}

// others are tried only once no video was found, as a stream that lost its
// start could begin with one of the shorter ones by chance.
var others = []signature{
	{0, "\x00\x00\x01\xb3", "MPEG video without a single readable picture"},
	{0, "\x00\x00\x01\xb0", "MPEG-4 Part 2 video"},
	{0, "\x00\x00\x00\x01\x67", "H.264 video"},
	{0, "\x00\x00\x00\x01\x09", "H.264 video"},
	{0, "\x00\x00\x00\x01\x40", "H.265 video"},
	{0, "\x00\x00\x00\x01\x46", "H.265 video"},
	{0, "YUV4MPEG", "uncompressed YUV4MPEG video"},
	{8, "WAVE", "WAV audio"},
	{0, "fLaC", "FLAC audio"},
	{0, "ID3", "MP3 audio"},
	{0, "\xff\xfb", "MP3 audio"},
	{0, "\xff\xfd", "MP2 audio"},
	{0, "\xff\xd8\xff", "a JPEG image"},
	{0, "\x89PNG", "a PNG image"},
	{0, "GIF8", "a GIF image"},
	{0, "%PDF", "a PDF document"},
}

func match(signatures []signature, head []byte) string {
	for _, s := range signatures {
		if len(head) > s.offset && bytes.HasPrefix(head[s.offset:], []byte(s.magic)) {
			return s.name
		}
	}
	return ""
}

// containerName names the container that head begins, or returns "".
func containerName(head []byte) string {
	if name := match(containers, head); name != "" {
		return name
	}
	if isTransport(head, 188) || isTransport(head, 192) || isTransport(head, 204) {
		return "an MPEG transport stream"
	}
	return ""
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

// otherName names what head begins, supposing that it has no MPEG video.
func otherName(head []byte, program bool) string {
	switch name := match(others, head); {
	case program:
		return "a program stream without MPEG-1 or MPEG-2 video"
	case name != "":
		return name
	case utf8.Valid(head) && !bytes.Contains(head, []byte{0}):
		return "text"
	}
	return "in an unknown format"
}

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
