// Package clip embeds a short video, so that the examples run with no input.
//
// It is a moving test pattern in colour: four seconds of MPEG-1 with I, P and B
// pictures, 320×240 at 25 frames per second, as a variable-rate elementary
// stream. The go:generate line in the source is the recipe; ffmpeg 5.1 made it.
package clip

import (
	_ "embed"
	"strings"
)

//go:generate ffmpeg -v error -y -f lavfi -i testsrc2=size=320x240:rate=25:duration=4 -c:v mpeg1video -g 12 -bf 2 -q:v 14 -threads 1 -bitexact -f mpeg1video clip.m1v

// Name is a file name for the clip.
const Name = "clip.m1v"

//go:embed clip.m1v
var data string

// Open returns a new reader of the clip. It has the ReadAt and Size that
// mpeg.Probe needs, and can seek.
func Open() *strings.Reader { return strings.NewReader(data) }
