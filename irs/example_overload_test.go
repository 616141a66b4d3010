package irs_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"time"

	"github.com/goirs/go-irs/irs"
)

// A ticker loop in one line.
func ExampleEvery() {
	calls := 0
	err := irs.Every(context.Background(), "poll", 5*time.Millisecond, func(*irs.Job) error {
		calls++
		fmt.Println("call", calls)
		if calls == 3 {
			return io.EOF
		}
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output:
	// call 1
	// call 2
	// call 3
}

// A preview that has lost its reservation to a more important graph lowers its quality until it
// fits again.
func ExampleImportance() {
	demoted := make(chan irs.Event, 16)
	s, err := irs.New(irs.Config{Cores: 0.5, Overhead: 20 * time.Microsecond, OnEvent: func(e irs.Event) {
		if e.Kind == irs.EventDemoted {
			demoted <- e
		}
	}})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()

	const period = 100 * time.Millisecond
	qualities := []struct {
		name string
		cost time.Duration
	}{{"1080p", 30 * time.Millisecond}, {"720p", 28 * time.Millisecond}, {"360p", 4 * time.Millisecond}}
	encode := func(*irs.Job) error { return nil }

	g := irs.NewGraph("preview", period)
	task := g.Compute("encode", qualities[0].cost, encode)
	preview, err := s.Admit(g)
	if err != nil {
		log.Fatal(err)
	}

	broadcast := irs.NewGraph("broadcast", period, irs.Importance(1))
	broadcast.Compute("encode", 25*time.Millisecond, encode)
	if _, err := s.Admit(broadcast); err != nil {
		log.Fatal(err)
	}

	fmt.Println((<-demoted).Graph, "is demoted")
	for _, q := range qualities[1:] {
		if err := preview.Change(irs.Change{Costs: map[irs.Task]time.Duration{task: q.cost}}); err == nil {
			fmt.Println(q.name, "is", preview.Stats().State)
			break
		}
		fmt.Println(q.name, "does not fit")
	}
	// Output:
	// preview is demoted
	// 720p does not fit
	// 360p is reserved
}
