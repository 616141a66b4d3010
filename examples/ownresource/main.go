// Ownresource adds a scheduler of its own, for a simulated GPU, and admits cameras
// until the device is full. Each prepares a frame on a core, and then runs a kernel.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"sync"
	"time"

	"github.com/goirs/go-irs/irs"
)

const (
	period     = 40 * time.Millisecond
	kernelTime = 4 * time.Millisecond
)

func main() {
	if err := run(os.Stdout, 50); err != nil {
		log.Fatal(err)
	}
}

func run(w io.Writer, frames int) error {
	device := newGPU(kernelTime)
	defer device.close()
	s, err := irs.New(irs.Config{})
	if err != nil {
		return err
	}
	defer s.Close()
	if err := s.Register(device); err != nil {
		return err
	}

	var apps []*irs.App
	for {
		app, err := s.Admit(camera(fmt.Sprint("camera-", len(apps)+1), device, frames))
		if errors.Is(err, irs.ErrRejected) {
			fmt.Fprintln(w, err)
			break
		} else if err != nil {
			return err
		}
		apps = append(apps, app)
	}

	errs := make([]error, len(apps))
	var runs sync.WaitGroup
	for i, app := range apps {
		runs.Go(func() { errs[i] = app.Run(context.Background()) })
	}
	runs.Wait()
	for _, app := range apps {
		stats := app.Stats()
		fmt.Fprintf(w, "%s: %d periods, %d missed\n", stats.Name, stats.Periods, stats.Missed)
	}
	return errors.Join(errs...)
}

func camera(name string, device *gpu, frames int) *irs.Graph {
	g := irs.NewGraph(name, period)
	prepare := g.Compute("prepare", 500*time.Microsecond, func(*irs.Job) error {
		if frames--; frames < 0 {
			return io.EOF
		}
		return nil
	})
	infer := g.Use("infer", &kernel{gpu: device, cost: kernelTime, run: func() error {
		time.Sleep(kernelTime / 2) // stands for the device's work
		return nil
	}})
	g.Depend(infer, prepare)
	return g
}
