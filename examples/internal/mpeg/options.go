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

// Options choose a filter. Every parameter has a default, and all but Mux belong
// to one filter: setting it for another is an error. Case does not matter.
type Options struct {
	// Name is one of these. The default is copy.
	//
	//	copy     passes every byte, audio and damage included
	//	drop     removes pictures
	//	mono     removes colour
	//	lowpass  removes fine detail
	//	smooth   requantises towards a steady bit rate
	//
	// Copy and drop take MPEG-1 and MPEG-2, the others only MPEG-1.
	Name string

	// Mux asks for a program stream, with the input's sound and time stamps. Drop
	// then leaves a few bytes for each picture that it removes, which repeat the
	// one before. Without Mux, all but copy write a video elementary stream.
	Mux bool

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
	case o.Drop != "" && o.drop() != "b" && o.drop() != "pb":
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

func (o Options) name() string { return cmp.Or(strings.ToLower(o.Name), "copy") }

func (o Options) drop() string { return strings.ToLower(o.Drop) }

// verbatim reports whether the output is the input, byte for byte.
func (o Options) verbatim(in Info) bool { return o.name() == "copy" && (in.Program || !o.Mux) }

// suit reports why the filter cannot take the stream.
func (o Options) suit(in Info) error {
	switch name := o.name(); {
	case o.verbatim(in):
	case in.onlyD:
		return fmt.Errorf("%w: MPEG-1 video made of D pictures can only be copied as it is", ErrUnsupported)
	case in.Version != 1 && name != "drop" && name != "copy":
		return convertible{fmt.Errorf("%w: %s takes only MPEG-1 video, and this is MPEG-%d; use copy or drop", ErrUnsupported, name, in.Version)}
	}
	return nil
}

// plan returns the last type of picture to keep, the editor for those kept, if
// any, and what they do in words.
func (o Options) plan(in Info) (keep int, e editor, summary string) {
	switch o.name() {
	case "copy":
		return pictureB, nil, "copy"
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
	if o.drop() == "b" || o.Drop == "" && in.HasB {
		return pictureP, unchanged, "drop B pictures"
	}
	return pictureI, unchanged, "drop all but I pictures"
}
