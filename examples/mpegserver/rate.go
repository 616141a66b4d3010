package main

import (
	"io"

	"github.com/goirs/go-irs/examples/internal/mpeg"
)

const (
	// maxLag is how many periods a burst of output, such as an I picture, may take to leave.
	maxLag = 10

	// A long video is judged by stretches from across it.
	stretches     = 12
	stretchLength = 40       // periods
	maxSampled    = 32 << 20 // bytes, unless that is less than two stretches
	unseenMargin  = 1.05
)

// outputRate returns the bytes per period to reserve for what a filter makes of a video.
//
// That is the least at which nothing waits longer than maxLag. Of a long video it sees
// only stretches, any of which may be typical of minutes. So it also allows for the
// densest of them going on for good.
func outputRate(video *io.SectionReader, info mpeg.Info, o mpeg.Options, yield func()) (int, error) {
	filter, err := mpeg.NewFilter(info, o)
	if err != nil {
		return 0, err
	}
	piece := make([]byte, info.BytesPer(period))
	if filter.MaxOutput(len(piece)) == len(piece) {
		return len(piece), nil // it copies
	}
	length := stretchLength * int64(len(piece))
	count, margin := min(max(maxSampled/length, 2), stretches), unseenMargin
	if count*length >= video.Size() {
		count, length, margin = 1, video.Size(), 1
	}

	rate := 1
	for i := range count {
		stretch := io.NewSectionReader(video, i*(video.Size()-length)/max(count-1, 1), length)
		sizes, err := outputSizes(stretch, piece, filter, yield)
		if err != nil {
			return 0, err
		}
		rate = max(rate, steadyRate(sizes))
	}
	return min(int(float64(rate)*margin), filter.MaxOutput(len(piece))), nil
}

// outputSizes returns how many bytes the filter writes for each piece of r.
func outputSizes(r io.Reader, piece []byte, filter *mpeg.Filter, yield func()) (sizes []int, err error) {
	for {
		n, err := io.ReadFull(r, piece)
		if err == io.EOF {
			return sizes, nil
		} else if err != nil && err != io.ErrUnexpectedEOF {
			return nil, err
		}
		before := filter.Stats().BytesOut
		if err := filter.Process(io.Discard, piece[:n]); err != nil {
			return nil, err
		}
		sizes = append(sizes, int(filter.Stats().BytesOut-before))
		yield()
	}
}

// steadyRate returns the least bytes per period that keep up with sizes on average,
// and never leave more waiting than they can send in maxLag periods.
func steadyRate(sizes []int) (rate int) {
	for first := range sizes {
		sum := 0
		for i, size := range sizes[first:] {
			sum += size
			periods := i + 1 + maxLag
			if i == len(sizes)-1 && first == 0 {
				periods = len(sizes)
			}
			rate = max(rate, (sum+periods-1)/periods)
		}
	}
	return rate
}
