package mpeg_test

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"time"

	"github.com/goirs/go-irs/examples/internal/clip"
	"github.com/goirs/go-irs/examples/internal/mpeg"
)

// A stream is filtered 50 ms at a time, between two buffers of fixed size.
func Example() {
	file := clip.Open()
	info, err := mpeg.Probe(file, file.Size())
	if err != nil {
		log.Fatal(err)
	}
	filter, err := mpeg.NewFilter(info, mpeg.Options{Name: "drop"})
	if err != nil {
		log.Fatal(err)
	}

	in := make([]byte, info.BytesPer(50*time.Millisecond))
	out := bytes.NewBuffer(make([]byte, 0, filter.MaxOutput(len(in))))
	for last := false; !last; out.Reset() {
		n, _ := io.ReadFull(file, in)
		err = filter.Process(out, in[:n])
		if last = n < len(in); last && err == nil {
			err = filter.Flush(out)
		}
		if err != nil {
			log.Fatal(err)
		}
		// Send out.Bytes() here.
	}

	fmt.Println(info)
	fmt.Printf("%v: kept %d of %d\n", filter, filter.Stats().PicturesOut, filter.Stats().PicturesIn)
	// Output:
	// MPEG-1 video in an elementary stream, 320×240, 25 frames/s, 377 kbit/s
	// drop B pictures: kept 34 of 100
}
