package irs_test

// The examples in this file are shown in docs/recipes.md.

import (
	"context"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/goirs/go-irs/irs"
)

// Devices that share a serial line take turns, as the links of one chain.
func Example_serialLine() {
	s, err := irs.New(irs.Config{Links: map[string]float64{"line": 115200 / 10}})
	check(err)
	defer s.Close()
	port := openSerialLine() // os.OpenFile("/dev/ttyUSB0", os.O_RDWR, 0)
	defer port.Close()
	line := irs.OnLink("line")

	g := irs.NewGraph("bus", time.Second)
	var previous []irs.Task
	for device := range byte(2) {
		request, reply := irs.NewBuffer(1), irs.NewBuffer(2)
		ask := g.Compute(fmt.Sprint("ask ", device), 20*time.Microsecond, func(*irs.Job) error {
			_, err := request.Write(append(request.AvailableBuffer(), device))
			return err
		})
		send := g.Write(fmt.Sprint("send ", device), port, request, line)
		await := g.Read(fmt.Sprint("await ", device), port, reply, line,
			irs.Fill(), irs.Timeout(400*time.Millisecond), irs.Optional())
		note := g.Compute(fmt.Sprint("note ", device), 100*time.Microsecond, func(j *irs.Job) error {
			fmt.Printf("%d %v\n", reply.Bytes(), j.Err(await))
			return nil
		})
		g.Depend(ask, previous...)
		g.Depend(send, ask)
		g.Depend(await, send)
		g.Depend(note, await)
		previous = []irs.Task{note}
	}
	app, err := s.Admit(g)
	check(err)
	check(app.Exec(context.Background())) // one round; Run goes on
	// Output:
	// [0 20] <nil>
	// [1 21] <nil>
}

// openSerialLine returns a line on which each device answers its number with that and a reading.
func openSerialLine() io.ReadWriteCloser {
	port, devices := net.Pipe()
	go func() {
		for request := make([]byte, 1); ; {
			if _, err := devices.Read(request); err != nil {
				return
			}
			_, _ = devices.Write([]byte{request[0], 20 + request[0]})
		}
	}()
	return port
}

// A sound card's callback takes a block that is ready, and asks for the next.
func Example_audioCallback() {
	s, err := irs.New(irs.Config{})
	check(err)
	defer s.Close()

	type block [480]int16 // 10 ms at 48 kHz
	ready := irs.NewQueue[block](4)
	var next block
	// The period is a little short, since the card's clock may run fast.
	g := irs.NewGraph("synth", 9900*time.Microsecond, irs.Triggered(), irs.Burst(2))
	g.Compute("render", 500*time.Microsecond, func(*irs.Job) error {
		for ready.Len() < 2 {
			next[0]++ // stands for the synthesizer
			ready.Put(next)
		}
		return nil
	})
	app, err := s.Admit(g)
	check(err)
	app.Trigger()
	check(app.Exec(context.Background())) // the first two blocks
	go func() { _ = app.Run(context.Background()) }()

	callback := func(out []int16) {
		b, _ := ready.Take() // silence, if there is none
		copy(out, b[:])
		app.Trigger()
	}

	out := make([]int16, 480) // stands for the card
	for range 2 {
		callback(out)
		fmt.Println("block", out[0])
	}
	// Output:
	// block 1
	// block 2
}
