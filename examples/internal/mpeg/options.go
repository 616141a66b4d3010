package mpeg

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

var (
	// ErrOptions is wrapped by errors about an unknown filter or a bad parameter.
	ErrOptions = errors.New("invalid filter")

	// ErrUnsupported is wrapped by errors about input that is not MPEG-1 or
	// MPEG-2 video, or that the chosen filter cannot take.
	ErrUnsupported = errors.New("unsupported input")
)

// Names returns the names of the filters.
func Names() []string { return []string{"copy", "drop", "mono", "lowpass", "smooth"} }

const (
	defaultCoefficients = 6 // the three lowest diagonals of a block
	minBitRate          = 1000
)

// Options choose a filter. Every parameter has a default, and belongs to one
// filter: setting it for another is an error.
type Options struct {
	// Name is one of these. The default is copy.
	//
	//	copy     passes every byte, audio and damage included
	//	drop     removes pictures
	//	mono     removes colour
	//	lowpass  removes fine detail
	//	smooth   requantises towards a steady bit rate
	//
	// Copy and drop take MPEG-1 and MPEG-2, the others only MPEG-1. All but
	// copy write a video elementary stream, whatever they read.
	Name string

	// Drop is what drop removes: "b" for B pictures, or "pb" for all but I
	// pictures. The default is "b", or "pb" for a stream without B pictures.
	Drop string

	// Coefficients is how many of each block's 64 coefficients lowpass keeps.
	// The default is 6.
	Coefficients int

	// BitRate is smooth's target in bits per second, 1,000 or more. The default
	// is two thirds of the video's mean rate. Smooth never pads: a scene that
	// is below the target stays as it is.
	BitRate int
}

// Validate reports what is wrong with o whatever the input, as an [ErrOptions].
func (o Options) Validate() error {
	var problem string
	switch name := o.name(); {
	case !slices.Contains(Names(), name):
		return fmt.Errorf("%w %q: choose one of %s", ErrOptions, name, strings.Join(Names(), ", "))
	case o.Drop != "" && name != "drop":
		problem = "only drop takes the pictures to drop"
	case o.Coefficients != 0 && name != "lowpass":
		problem = "only lowpass takes a number of coefficients"
	case o.BitRate != 0 && name != "smooth":
		problem = "only smooth takes a target bit rate"
	case o.Drop != "" && o.Drop != "b" && o.Drop != "pb":
		problem = fmt.Sprintf(`the pictures to drop are "b" or "pb", not %q`, o.Drop)
	case o.Coefficients < 0 || o.Coefficients > blockSize:
		problem = fmt.Sprintf("keep from 1 to %d coefficients, not %d", blockSize, o.Coefficients)
	case o.BitRate != 0 && o.BitRate < minBitRate:
		problem = fmt.Sprintf("the target is at least %d bits per second, not %d", minBitRate, o.BitRate)
	default:
		return nil
	}
	return fmt.Errorf("%w %s: %s", ErrOptions, o.name(), problem)
}

func (o Options) name() string { return cmp.Or(o.Name, "copy") }

// suit reports why the filter cannot take the stream.
func (o Options) suit(in Info) error {
	switch name := o.name(); {
	case name == "copy":
	case in.onlyD:
		return fmt.Errorf("%w: %s cannot take MPEG-1 video made of D pictures; use copy", ErrUnsupported, name)
	case in.Version != 1 && name != "drop":
		return fmt.Errorf("%w: %s takes only MPEG-1 video, and this is MPEG-%d; use copy or drop", ErrUnsupported, name, in.Version)
	}
	return nil
}

// plan returns, for any filter but copy, the last type of picture to keep, the
// editor for those kept, and what they do in words.
func (o Options) plan(in Info) (keep int, e editor, summary string) {
	switch o.Name {
	case "mono":
		return pictureB, editFunc(func(m *macroblock) { m.flatten(lumaBlocks) }), "mono"
	case "lowpass":
		n := cmp.Or(o.Coefficients, defaultCoefficients)
		return pictureB, editFunc(func(m *macroblock) { m.truncate(n) }), fmt.Sprintf("lowpass to %d of %d coefficients", n, blockSize)
	case "smooth":
		target := cmp.Or(o.BitRate, max(in.VideoBitRate/3*2, minBitRate))
		return pictureB, newSmoother(target, max(in.VideoBitRate, 1)), fmt.Sprintf("smooth to %d kbit/s", target/1000)
	}
	// Drop edits nothing, but still parses what it keeps, to find the damage.
	unchanged := editFunc(func(*macroblock) {})
	if o.Drop == "b" || o.Drop == "" && in.HasB {
		return pictureP, unchanged, "drop B pictures"
	}
	return pictureI, unchanged, "drop all but I pictures"
}
