package irs_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"strings"
	"time"

	"github.com/goirs/go-irs/irs"
)

// Every 10 ms: read six bytes, filter them, and write them.
func Example() {
	s, err := irs.New(irs.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()

	in, out := irs.NewBuffer(6), irs.NewBuffer(6)
	g := irs.NewGraph("shout", 10*time.Millisecond)
	read := g.Read("read", strings.NewReader("first\nlater\nend\n"), in)
	filter := g.Compute("filter", time.Millisecond, func(*irs.Job) error {
		_, err := out.Write(bytes.ToUpper(in.Bytes()))
		return err
	})
	g.Depend(filter, read)
	g.Depend(g.Write("write", os.Stdout, out), filter)

	app, err := s.Admit(g)
	if err != nil {
		log.Fatal(err)
	}
	defer app.Close()
	if err := app.Run(context.Background()); err != nil {
		log.Fatal(err)
	}
	// Output:
	// FIRST
	// LATER
	// END
}

// A graph that does not fit is refused, and the scheduler can say what would.
func ExampleScheduler_ShortestPeriod() {
	// With a fixed overhead the answer is exact. With a measured one, leave a margin.
	s, err := irs.New(irs.Config{Overhead: 20 * time.Microsecond})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()

	graph := func(period time.Duration) *irs.Graph {
		g := irs.NewGraph("encoder", period)
		g.Compute("encode", 20*time.Millisecond, func(*irs.Job) error { return nil })
		return g
	}
	_, err = s.Admit(graph(10 * time.Millisecond))
	fmt.Println("refused:", errors.Is(err, irs.ErrRejected))

	period, err := s.ShortestPeriod(graph(10 * time.Millisecond))
	if err != nil {
		log.Fatal(err)
	}
	_, err = s.Admit(graph(period))
	fmt.Println("at the shortest period:", err)
	// Output:
	// refused: true
	// at the shortest period: <nil>
}

// A cost of 0 is measured over the first periods.
func ExampleProbation() {
	s, err := irs.New(irs.Config{Probation: irs.Probation{Periods: 2, Quantile: 0.5}})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()

	g := irs.NewGraph("sensor", 50*time.Millisecond)
	g.Compute("sample", 0, func(*irs.Job) error { return nil })
	app, err := s.Admit(g)
	if err != nil {
		log.Fatal(err)
	}
	for range 2 {
		if err := app.Exec(context.Background()); err != nil {
			log.Fatal(err)
		}
		fmt.Println(app.Stats().State)
	}
	// Output:
	// probation
	// reserved
}

// Heavy work that has no deadline goes where it cannot delay work that has.
func ExampleScheduler_Background() {
	s, err := irs.New(irs.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()

	var copied int64
	err = s.Background(context.Background(), 0, func(yield func()) error {
		for src := strings.NewReader("an archive to compact"); src.Len() > 0; yield() {
			n, _ := io.CopyN(io.Discard, src, 4)
			copied += n
		}
		return nil
	})
	fmt.Println(copied, err)
	// Output: 21 <nil>
}

// A triggered graph runs when its queue has a value, and at most once per period.
func ExampleTriggered() {
	s, err := irs.New(irs.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()

	alarms := irs.NewQueue[string](16)
	g := irs.NewGraph("alarm", 10*time.Millisecond, irs.Triggered(alarms))
	g.Compute("react", 200*time.Microsecond, func(*irs.Job) error {
		for alarm, ok := alarms.Take(); ok; alarm, ok = alarms.Take() {
			fmt.Println(alarm)
		}
		return nil
	})
	app, err := s.Admit(g)
	if err != nil {
		log.Fatal(err)
	}
	alarms.Put("too hot")
	if err := app.Exec(context.Background()); err != nil {
		log.Fatal(err)
	}
	// Output: too hot
}

// A peer that does not answer costs its graph a bounded time, and does not end it.
func ExampleOptional() {
	s, err := irs.New(irs.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()
	conn, silent := net.Pipe()
	defer silent.Close()

	reply := irs.NewBuffer(64)
	g := irs.NewGraph("poller", 50*time.Millisecond)
	read := g.Read("read", conn, reply, irs.Timeout(10*time.Millisecond), irs.Optional())
	report := g.Compute("report", 200*time.Microsecond, func(j *irs.Job) error {
		if errors.Is(j.Err(read), os.ErrDeadlineExceeded) {
			fmt.Println("no reply in this period")
		}
		return nil
	})
	g.Depend(report, read)
	app, err := s.Admit(g)
	if err != nil {
		log.Fatal(err)
	}
	if err := app.Exec(context.Background()); err != nil {
		log.Fatal(err)
	}
	// Output: no reply in this period
}

// Statistics say how many periods were late, and why the last one was.
func ExampleApp_Stats() {
	s, err := irs.New(irs.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()

	g := irs.NewGraph("sleeper", 10*time.Millisecond)
	g.Compute("sleep", time.Millisecond, func(*irs.Job) error {
		time.Sleep(20 * time.Millisecond)
		return nil
	})
	app, err := s.Admit(g)
	if err != nil {
		log.Fatal(err)
	}
	if err := app.Exec(context.Background()); err != nil {
		log.Fatal(err)
	}
	if stats := app.Stats(); stats.Missed > 0 {
		fmt.Println(stats.Missed, "of", stats.Periods, "missed, in task", stats.LastMiss.Task)
	}
	// Output: 1 of 1 missed, in task sleep
}
