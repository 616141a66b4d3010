package irs_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"time"

	"github.com/goirs/go-irs/irs"
)

// A camera reserves for its usual frame. A key frame leaves at 20 MB/s while the link is idle.
func ExamplePace() {
	s, err := irs.New(irs.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()
	viewer, conn := io.Pipe()
	received := make(chan int64)
	go func() {
		n, _ := io.Copy(io.Discard, viewer)
		received <- n
	}()

	g, out, key := irs.NewGraph("camera", 40*time.Millisecond), irs.NewBuffer(200_000), make([]byte, 200_000)
	encode := g.Compute("encode", time.Millisecond, func(*irs.Job) error {
		if _, err := out.Write(key); err != nil {
			return err
		}
		return io.EOF
	})
	g.Depend(g.Write("send", conn, out, irs.OnLink("default"), irs.Average(20_000), irs.Pace(20e6)), encode)
	app, err := s.Admit(g)
	if err != nil {
		fmt.Println(err)
		return
	}
	err = app.Run(context.Background())
	_ = conn.Close()
	fmt.Println(<-received, err)
	// Output: 200000 <nil>
}
