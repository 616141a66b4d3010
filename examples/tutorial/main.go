// Tutorial is the program that docs/tutorial.md builds, one step at a time.
//
//	go run ./examples/tutorial ticker|graph|refusal|miss
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
)

// Each step prints its results to w.
var steps = map[string]func(ctx context.Context, w io.Writer) error{
	"ticker":  ticker,
	"graph":   graph,
	"refusal": refusal,
	"miss":    miss,
}

func main() {
	if len(os.Args) != 2 || steps[os.Args[1]] == nil {
		fmt.Fprintln(os.Stderr, "usage: tutorial ticker|graph|refusal|miss")
		os.Exit(2)
	}
	if err := steps[os.Args[1]](context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}
