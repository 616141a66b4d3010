package clip_test

import (
	"fmt"

	"github.com/goirs/go-irs/examples/internal/clip"
	"github.com/goirs/go-irs/examples/internal/mpeg"
)

func ExampleOpen() {
	r := clip.Open()
	info, err := mpeg.Probe(r, r.Size())
	fmt.Println(info.Version, info.Width, info.Height, info.Duration, info.HasB, err)
	// Output: 1 320 240 4s true <nil>
}
