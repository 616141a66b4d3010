package lsa_test

import (
	"fmt"
	"log"
	"os"
	"time"

	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/tpg"
)

// video reads 9,375 bytes from resource 0, then computes for 5 ms on resource 1.
func video() *tpg.Graph {
	var g tpg.Graph
	read := g.Add(tpg.Task{Name: "read", Resource: 0, Work: 9375})
	filter := g.Add(tpg.Task{Name: "filter", Resource: 1, Work: 0.005})
	if err := g.Depend(filter, read); err != nil {
		log.Fatal(err)
	}
	return &g
}

func Example() {
	a, err := lsa.New(lsa.Config{Capacity: []float64{3.75e6, 1}}) // bytes/s, CPU seconds/s
	if err != nil {
		log.Fatal(err)
	}
	g := video()
	r, err := a.Admit(g, 60*time.Millisecond)
	if err != nil {
		log.Fatal(err)
	}
	defer r.Release()

	err = g.WriteDOT(os.Stdout, "video", func(id tpg.ID) string {
		start, end := r.Window(id)
		return fmt.Sprint(start, " to ", end)
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output:
	// digraph "video" {
	// 	rankdir=LR;
	// 	node [shape=box];
	// 	t0 [label="read\n0s to 20ms"];
	// 	t1 [label="filter\n20ms to 60ms"];
	// 	t0 -> t1;
	// }
}

func ExamplePolicy() {
	for _, policy := range []lsa.Policy{lsa.LoadBased, lsa.Phased} {
		a, err := lsa.New(lsa.Config{Capacity: []float64{3.75e6, 1}, Policy: policy})
		admitted := -1
		for ; err == nil; admitted++ {
			_, err = a.Admit(video(), 60*time.Millisecond)
		}
		fmt.Println(admitted)
	}
	// Output:
	// 8
	// 12
}

func ExampleAllocator_ShortestPeriod() {
	a, err := lsa.New(lsa.Config{Capacity: []float64{3.75e6, 1}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(a.Fits(video(), 6*time.Millisecond))
	fmt.Println(a.ShortestPeriod(video()))
	// Output:
	// not admitted: the graph needs 125% of resource 1 and 100% is free: ask for less work, or allow it more time
	// 7.5ms <nil>
}

func ExampleAllocator_AddGroup() {
	a, err := lsa.New(lsa.Config{Capacity: []float64{1, 1}})
	if err != nil {
		log.Fatal(err)
	}
	anyCore, err := a.AddGroup("cores", 0, 1)
	if err != nil {
		log.Fatal(err)
	}
	var g tpg.Graph
	left := g.Add(tpg.Task{Name: "left", Resource: anyCore, Work: 0.030})
	right := g.Add(tpg.Task{Name: "right", Resource: anyCore, Work: 0.030})
	r, err := a.Admit(&g, 40*time.Millisecond)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(r.Resource(left), r.Resource(right))
	// Output: 0 1
}
