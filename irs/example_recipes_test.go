package irs_test

// docs/recipes.md shows the examples in this file, or refers to them.

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"log"
	"math"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/goirs/go-irs/disk"
	"github.com/goirs/go-irs/irs"
	"github.com/goirs/go-irs/irs/irshttp"
)

// check keeps the examples short. A real program handles its errors.
func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// Declare a cost of 0, and the scheduler measures it over the first periods.
func Example_choosingACost() {
	s, err := irs.New(irs.Config{
		Probation: irs.Probation{Periods: 20, Quantile: 0.9, Margin: 0.5},
	})
	check(err)
	defer s.Close()

	block, sum := make([]byte, 64<<10), uint32(0)
	g := irs.NewGraph("scrubber", 10*time.Millisecond)
	g.Compute("checksum", 0, func(*irs.Job) error {
		sum = crc32.Update(sum, crc32.IEEETable, block)
		return nil
	})
	app, err := s.Admit(g)
	check(err)

	fmt.Println(app.Stats().State)
	for app.Stats().State == irs.StateProbation {
		check(app.Exec(context.Background())) // one period
	}
	fmt.Println(app.Stats().State)

	task := app.Stats().Tasks[0]
	log.Printf("declare %v; the median run took %v", task.Cost, task.Used.P50)
	// Output:
	// probation
	// reserved
}

// Queues carry settings into a graph and results out of it, and never make it wait.
func Example_sharingState() {
	s, err := irs.New(irs.Config{})
	check(err)
	defer s.Close()

	gains := irs.NewQueue[int](1)     // holds only the latest setting
	readings := irs.NewQueue[int](64) // holds what the consumer has yet to take

	gain := 1 // only the graph touches this
	g := irs.NewGraph("sensor", 10*time.Millisecond)
	g.Compute("sample", 100*time.Microsecond, func(*irs.Job) error {
		if latest, ok := gains.Take(); ok {
			gain = latest
		}
		readings.Put(21 * gain)
		return nil
	})
	app, err := s.Admit(g)
	check(err)

	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	go func() { _ = app.Run(ctx); stop() }()

	reading, err := readings.Wait(ctx)
	check(err)
	fmt.Println(reading)

	gains.Put(2)
	for reading == 21 { // taken before the new gain arrived
		reading, err = readings.Wait(ctx)
		check(err)
	}
	fmt.Println(reading)
	// Output:
	// 21
	// 42
}

// A PI controller brings a motor up to speed. It acts within 5 ms of each release.
func Example_controlLoop() {
	s, err := irs.New(irs.Config{}) // set RequirePreemption for real hardware
	check(err)
	defer s.Close()

	const period, target, kp, ki = 10 * time.Millisecond, 1500.0, 0.5, 25.0
	var speed, integral float64

	g := irs.NewGraph("motor", period, irs.Deadline(5*time.Millisecond))
	g.Compute("control", 100*time.Microsecond, func(j *irs.Job) error {
		// Allow for skipped periods, but not so many that the output jumps.
		dt := period.Seconds() * float64(1+min(j.Skipped(), 2))
		diff := target - speed
		if math.Abs(diff) < 0.5 {
			return io.EOF // ends the run; a real loop goes on
		}
		integral += diff * dt
		drive := kp*diff + ki*integral
		speed += (drive - speed) / 2 // stands for the motor
		return nil
	})
	app, err := s.Admit(g)
	check(err)
	check(app.Run(context.Background()))
	fmt.Printf("%.0f rpm\n", speed)
	// Output: 1500 rpm
}

// Video frames of uneven size leave as RTP packets, in order and no faster than the link.
func Example_pacedRTP() {
	receiver, err := net.ListenPacket("udp", "127.0.0.1:0")
	check(err)
	defer receiver.Close()
	conn, err := net.Dial("udp", receiver.LocalAddr().String())
	check(err)
	defer conn.Close()

	s, err := irs.New(irs.Config{Links: map[string]float64{"uplink": 2e6 / 8}})
	check(err)
	defer s.Close()

	const header, payload, maxPackets = 12, 1200, 8
	frames := [][]byte{make([]byte, 4000), make([]byte, 500), make([]byte, 700)}
	var sequence uint16

	out := irs.NewBuffer(maxPackets * (header + payload))
	g := irs.NewGraph("camera", 40*time.Millisecond)
	packetize := g.Compute("packetize", 200*time.Microsecond, func(j *irs.Job) error {
		if len(frames) == 0 {
			return io.EOF
		}
		left := len(frames[0])
		for part := range slices.Chunk(frames[0], payload) {
			p := append(out.AvailableBuffer(), 0x80, 96) // version 2, payload type 96
			if left -= len(part); left == 0 {
				p[1] |= 0x80 // the marker: the last packet of a frame
			}
			p = binary.BigEndian.AppendUint16(p, sequence)
			p = binary.BigEndian.AppendUint32(p, uint32(j.Number()*3600)) // 90 kHz
			p = binary.BigEndian.AppendUint32(p, 0x1234)                  // SSRC
			if _, err := out.Write(append(p, part...)); err != nil {
				return err
			}
			sequence++
		}
		frames = frames[1:]
		return nil
	})
	send := g.Write("send", conn, out,
		irs.OnLink("uplink"), irs.Packets(maxPackets), irs.Average(2500))
	g.Depend(send, packetize)

	app, err := s.Admit(g)
	check(err)
	check(app.Run(context.Background()))

	check(receiver.SetReadDeadline(time.Now().Add(10 * time.Second)))
	p := make([]byte, 1500)
	for range sequence {
		n, _, err := receiver.ReadFrom(p)
		check(err)
		fmt.Println(binary.BigEndian.Uint16(p[2:]), n-header, p[1]&0x80 != 0)
	}
	// Output:
	// 0 1200 false
	// 1 1200 false
	// 2 1200 false
	// 3 400 true
	// 4 500 true
	// 5 700 true
}

// A recorder starts a new file now and then, under one reservation and with no gap.
func Example_rotatingRecorder() {
	dir, err := os.MkdirTemp("", "recorder")
	check(err)
	defer os.RemoveAll(dir)
	var names []string
	create := func() *os.File {
		f, err := os.Create(filepath.Join(dir, fmt.Sprintf("%04d.raw", len(names))))
		check(err)
		names = append(names, f.Name())
		return f
	}

	// Without a profile, the scheduler measures the disk.
	ssd := disk.Profile{ReadLatency: 200 * time.Microsecond, ReadBandwidth: 200e6}
	s, err := irs.New(irs.Config{Disk: disk.Config{Profile: ssd}})
	check(err)
	defer s.Close()

	film := bytes.Repeat([]byte("a frame."), 4096) // stands for a camera
	file, frame := create(), irs.NewBuffer(4096)
	g := irs.NewGraph("recorder", 100*time.Millisecond)
	capture := g.Read("capture", bytes.NewReader(film), frame)
	store := g.Write("store", file, frame)
	g.Depend(store, capture)
	app, err := s.Admit(g)
	check(err)

	done := make(chan error, 1)
	go func() { done <- app.Run(context.Background()) }()

	rotate := time.NewTicker(250 * time.Millisecond)
	defer rotate.Stop()
	for recording := true; recording; {
		select {
		case err := <-done:
			check(err)
			recording = false
		case <-rotate.C:
			next := create()
			err := app.Change(irs.Change{Writers: map[irs.Task]io.Writer{store: next}})
			if err != nil { // nothing has changed, so keep the old file
				log.Print(err)
				check(next.Close())
				continue
			}
			check(file.Close()) // the graph has finished with it
			file = next
		}
	}
	check(file.Close())

	var stored []byte
	for _, name := range names {
		part, err := os.ReadFile(name)
		check(err)
		stored = append(stored, part...)
	}
	fmt.Println("every byte, in order:", bytes.Equal(stored, film))
	// Output: every byte, in order: true
}

// A heartbeat shares its process with an HTTP service and a batch job.
func Example_busyService() {
	s, err := irs.New(irs.Config{})
	check(err)
	defer s.Close()

	g := irs.NewGraph("heartbeat", 20*time.Millisecond)
	g.Compute("beat", 100*time.Microsecond, func(*irs.Job) error { return nil })
	app, err := s.Admit(g)
	check(err)
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	go func() { _ = app.Run(ctx) }()

	// Requests wait at the gate while the cores are busy. Health checks go around it.
	api := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintln(w, "served")
	})
	mux := http.NewServeMux()
	mux.Handle("/", irshttp.Gate(s, api))
	mux.HandleFunc("/healthz", func(http.ResponseWriter, *http.Request) {})

	answer := httptest.NewRecorder() // stands for http.ListenAndServe and a client
	mux.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/", nil))
	fmt.Print(answer.Body)

	// Short work that is not HTTP passes the same gate.
	leave, err := s.Enter(ctx)
	check(err)
	fmt.Println("consumed a message")
	leave()

	// Long work runs in idle time, and yields between its steps.
	err = s.Background(ctx, 0, func(yield func()) error {
		for table := range strings.FieldsSeq("users orders") {
			fmt.Println("compacted", table)
			yield()
		}
		return nil
	})
	check(err)
	// Output:
	// served
	// consumed a message
	// compacted users
	// compacted orders
}
