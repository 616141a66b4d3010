package disk_test

import (
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"github.com/goirs/go-irs/disk"
	"github.com/goirs/go-irs/sched"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// A player reads four bytes each period, by a deadline, from a file that a
// best-effort write has filled.
func Example() {
	s, err := disk.New(disk.Config{})
	check(err)
	clip, err := os.CreateTemp("", "clip")
	check(err)
	defer os.Remove(clip.Name())
	defer clip.Close()
	defer s.Close()

	file, err := s.Open(clip)
	check(err)
	_, err = file.WriteAt([]byte("ticktockend"), 0)
	check(err)

	const period = 50 * time.Millisecond
	reader, err := file.Reader(4, false)
	check(err)
	if reader.Cost().Seconds()/period.Seconds() > reader.Resource().Capacity() {
		log.Fatal("the disk is too slow for this stream")
	}

	data, done := make([]byte, 4), make(chan struct{}, 1)
	for release := time.Now(); ; release = release.Add(period) {
		time.Sleep(time.Until(release))
		reader.Start(sched.Request{Deadline: release.Add(period), Data: data, Done: func() { done <- struct{}{} }})
		<-done
		result := reader.Finish()
		fmt.Printf("%s\n", data[:result.N])
		if result.Err == io.EOF { //nolint:errorlint // the contract says that it comes bare
			break
		}
		check(result.Err)
	}
	// Output:
	// tick
	// tock
	// end
}

// A profile given by hand fixes what requests cost.
func ExampleProfile() {
	s, err := disk.New(disk.Config{Profile: disk.Profile{ReadLatency: 12 * time.Millisecond, ReadBandwidth: 150e6}})
	check(err)
	source, err := os.Open("example_test.go")
	check(err)
	defer source.Close()
	defer s.Close()

	file, err := s.Open(source)
	check(err)
	for _, size := range []int{4 << 10, 1 << 20} {
		reader, err := file.Reader(size, false)
		check(err)
		fmt.Println(size, "bytes:", reader.Cost().Round(time.Millisecond))
	}
	// Output:
	// 4096 bytes: 12ms
	// 1048576 bytes: 19ms
}
