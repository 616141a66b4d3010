package tpg_test

import (
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/goirs/go-irs/tpg"
)

// A frame is read and transcoded, then shown and sent at the same time.
func Example() {
	const disk, cpu, link = 0, 1, 2
	var g tpg.Graph
	read := g.Add(tpg.Task{Name: "read", Resource: disk, Work: 9375})
	transcode := g.Add(tpg.Task{Name: "transcode", Resource: cpu, Work: 0.005})
	show := g.Add(tpg.Task{Name: "show", Resource: cpu, Work: 0.001})
	send := g.Add(tpg.Task{Name: "send", Resource: link, Work: 6250})
	err := errors.Join(g.Depend(transcode, read), g.Depend(show, transcode), g.Depend(send, transcode))
	if err != nil {
		log.Fatal(err)
	}

	fmt.Println(g.Depend(read, send))
	if err := g.WriteDOT(os.Stdout, "playback", nil); err != nil {
		log.Fatal(err)
	}
	// Output:
	// dependency cycle "read" -> "transcode" -> "send" -> "read": remove one of these dependencies
	// digraph "playback" {
	// 	rankdir=LR;
	// 	node [shape=box];
	// 	t0 [label="read"];
	// 	t1 [label="transcode"];
	// 	t2 [label="show"];
	// 	t3 [label="send"];
	// 	t0 -> t1;
	// 	t1 -> t2;
	// 	t1 -> t3;
	// }
}
