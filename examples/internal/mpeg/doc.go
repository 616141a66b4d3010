// Package mpeg filters MPEG video without decoding it to pixels, a piece at a
// time, in a way that suits a periodic real-time task.
//
// [Probe] tells what a file holds and how many bytes of it make a second.
// [NewFilter] picks a filter for it. [Filter.Process] then takes the file in
// pieces of any size, and [Filter.Flush] ends it.
//
// # Guarantees
//
// A Filter writes at most [Filter.MaxOutput] bytes for a piece, whatever the
// piece contains. It allocates only in NewFilter. Its work is in proportion to
// the size of the piece, and its output does not depend on where the pieces
// were cut.
//
// # Vocabulary
//
// An elementary stream is video alone. A program stream cuts video and audio
// into packets and interleaves them. Video is a series of units, each opened by
// a start code (the bytes 0, 0, 1 and a code) that can occur nowhere else, so a
// reader that is lost can always resume at the next one. A picture is a header
// unit and one or more slices. A slice is a run of macroblocks: squares of
// 16×16 pixels, each with four blocks of brightness and two of colour. A block
// lists up to 64 frequency coefficients, low to high, divided by the
// macroblock's quantiser. I pictures stand alone, P pictures are predicted from
// the last I or P picture, and B pictures from those on both sides. The formats
// are ISO/IEC 11172 (MPEG-1) and 13818 (MPEG-2).
//
// # Design
//
// Bytes are pushed through a chain of state machines:
//
//	demuxer → splitter → video → sliceReader → editor → sliceWriter
//	packets   units      headers  macroblocks
//
// When a program stream is asked for, a muxer at the end of the chain puts the
// video back among the demuxer's other packets.
//
// One slice may be a whole picture and many periods long. Collecting it first
// would leave most periods idle and make one pay for them all, in CPU time and
// in output. So the chain can stop after any macroblock, and never holds back
// more than one macroblock or header.
package mpeg
