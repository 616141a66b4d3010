package sched_test

import (
	"fmt"
	"log"
	"time"

	"github.com/goirs/go-irs/sched"
)

// The pool can be used without a graph or admission.
func ExamplePool() {
	pool, err := sched.NewPool(sched.PoolConfig{})
	if err != nil {
		log.Fatal(err)
	}
	defer pool.Close()

	task := pool.Func(func() error {
		fmt.Println("working")
		return nil
	})
	task.Place(pool.Cores()[0], time.Millisecond)

	done := make(chan struct{})
	task.Start(sched.Request{Deadline: time.Now().Add(10 * time.Millisecond), Done: func() { close(done) }})
	<-done
	fmt.Println("error:", task.Finish().Err)
	// Output:
	// working
	// error: <nil>
}
