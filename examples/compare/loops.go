package main

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/goirs/go-irs/irs"
)

const ms = time.Millisecond

// A loop computes for its cost, once in each period.
type loop struct {
	name         string
	cost, period time.Duration
}

// loops take half a core together. None yields, and none tells the library its cost.
var loops = []loop{{"control", ms / 10, ms}, {"audio", 2 * ms, 10 * ms}, {"planner", 20 * ms, 100 * ms}}

// A runner calls work once a period, with the time when that was due, until work returns io.EOF.
type runner func(l loop, work func(due time.Time) error) error

func onTicker(l loop, work func(due time.Time) error) error {
	start, ticker := time.Now(), time.NewTicker(l.period)
	defer ticker.Stop()
	for {
		<-ticker.C
		// A late tick is taken for the latest that was due, which is the kindest reading.
		err := work(start.Add(time.Since(start).Truncate(l.period)))
		if errors.Is(err, io.EOF) {
			return nil
		}
	}
}

func onEvery(l loop, work func(due time.Time) error) error {
	return irs.Every(context.Background(), l.name, l.period, func(j *irs.Job) error {
		return work(j.Release())
	})
}
