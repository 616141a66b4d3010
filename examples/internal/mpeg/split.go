package mpeg

import "bytes"

// The byte that ends a start code.
const (
	pictureCode     = 0x00
	firstSliceCode  = 0x01 // plus the row on which the slice begins
	lastSliceCode   = 0xAF
	userDataCode    = 0xB2
	sequenceCode    = 0xB3
	extensionCode   = 0xB5
	sequenceEndCode = 0xB7
	groupCode       = 0xB8
	programEndCode  = 0xB9 // this one and all above belong to program streams
	packCode        = 0xBA
	systemCode      = 0xBB
	privateCode     = 0xBD // on a DVD, AC-3 and PCM sound
	paddingCode     = 0xBE
	firstAudioCode  = 0xC0
	firstVideoCode  = 0xE0
	lastVideoCode   = 0xEF
)

var startPrefix = []byte{0, 0, 1}

func isVideo(code byte) bool { return firstVideoCode <= code && code <= lastVideoCode }

func isSlice(code byte) bool { return firstSliceCode <= code && code <= lastSliceCode }

// A unitSink receives video a unit at a time. Whatever precedes the first start
// code comes as data and end with no begin.
type unitSink interface {
	begin(code byte)
	data(p []byte)
	end()
}

// A splitter cuts an elementary stream into units at its start codes.
type splitter struct {
	to   unitSink
	held int // bytes of startPrefix that ended the input so far

	fed    int64 // bytes so far
	unitAt int64 // where among them the current unit begins
}

func (s *splitter) write(p []byte) {
	s.fed += int64(len(p))
	for len(p) > 0 {
		switch {
		case s.held == 0:
			p = s.scan(p)
		case s.held == len(startPrefix):
			s.to.end()
			s.unitAt = s.fed - int64(len(p)+len(startPrefix))
			s.to.begin(p[0])
			s.held, p = 0, p[1:]
		case p[0] == startPrefix[s.held]:
			s.held, p = s.held+1, p[1:]
		default:
			// The first zero held opens no start code, but a second still may.
			s.to.data(startPrefix[:1])
			s.held--
			if s.held == 1 && bytes.HasPrefix(p, startPrefix[:2]) {
				s.to.data(startPrefix[:1]) // leave a long run of zeros to scan
				s.held = 0
			}
		}
	}
}

// scan passes on p up to what is, or may become, a start code.
func (s *splitter) scan(p []byte) (rest []byte) {
	i := bytes.Index(p, startPrefix)
	s.held = len(startPrefix)
	if i < 0 {
		for s.held = 2; !bytes.HasSuffix(p, startPrefix[:s.held]); {
			s.held--
		}
		i = len(p) - s.held
	}
	s.to.data(p[:i])
	return p[i+s.held:]
}

// flush ends the last unit.
func (s *splitter) flush() {
	if s.held < len(startPrefix) {
		s.to.data(startPrefix[:s.held])
	}
	s.held = 0
	s.to.end()
}
