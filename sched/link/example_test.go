package link_test

import (
	"fmt"
	"log"
	"os"
	"time"

	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/sched/link"
)

func Example() {
	s, err := link.New(link.Config{Bandwidth: map[string]float64{"uplink": 1e6}})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()

	task, err := s.Writer("uplink", os.Stdout, 9375) // or a net.Conn
	if err != nil {
		log.Fatal(err)
	}
	defer task.Close()
	fmt.Println("reserve", task.Cost(), "of", task.Resource().Name())

	done := make(chan struct{})
	task.Start(sched.Request{
		Deadline: time.Now().Add(50 * time.Millisecond),
		Data:     []byte("one period's bytes\n"),
		Done:     func() { close(done) },
	})
	<-done
	result := task.Finish()
	fmt.Println(result.N, result.Err)
	// Output:
	// reserve 9.375ms of link uplink
	// one period's bytes
	// 19 <nil>
}
