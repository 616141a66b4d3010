package main

import (
	"context"
	"fmt"
	"math"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/goirs/go-irs/internal/testutil/load"
)

// A board is the result of a run, as its JSON has it.
type board struct {
	Machine    string   `json:"machine"`
	Privileged bool     `json:"privileged"`
	Rows       []result `json:"rows"`
}

// A result is one row's part of a board.
type result struct {
	Name     string            `json:"name"`
	Host     string            `json:"host"`
	About    string            `json:"about"`
	Chart    bool              `json:"chart,omitempty"`
	Seconds  float64           `json:"seconds"`       // that the row took
	Stolen   float64           `json:"stolenPercent"` // of that, by a hypervisor
	Scores   []score           `json:"scores"`
	Failures map[string]string `json:"failures,omitempty"` // by contender
}

// A score is a metric's value in each turn of each contender.
type score struct {
	metric
	Turns map[string][]float64 `json:"turns"`
}

func isPrivileged() bool { return withPolicy(true, func() error { return nil }) == nil }

func newBoard() board {
	system := runtime.GOOS + "/" + runtime.GOARCH
	release, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	system = strings.TrimSpace(system + " " + string(release))
	return board{Machine: fmt.Sprintf("%d CPUs, %s, %s", runtime.NumCPU(), system, runtime.Version()), Privileged: isPrivileged()}
}

// play runs a row's contenders in turns. Every other turn is in reverse order, so that a drift in
// the machine's noise favors none.
func (r row) play(ctx context.Context, privileged bool, dir string) (result, error) {
	res := result{Name: r.name, Host: r.host.String(), About: r.about, Chart: r.chart, Failures: map[string]string{}}
	if !privileged {
		res.Host = (r.host | unprivileged).String()
	}
	for _, m := range r.metrics {
		res.Scores = append(res.Scores, score{m, map[string][]float64{}})
	}
	if r.host&busy != 0 {
		stop, err := load.Hogs(6, 4*r.duration(privileged)+10*time.Minute)
		if err != nil {
			return res, err
		}
		defer stop()
	}
	began, stolen := time.Now(), load.Stolen()
	lineUp, size := slices.Clone(r.contenders(privileged)), 0
	for range r.turns {
		for _, who := range lineUp {
			out, err := order{Row: r.title(), Contender: who, Length: r.length, Size: size}.carryOut(ctx, dir)
			if ctx.Err() != nil {
				return res, ctx.Err()
			}
			if err != nil {
				res.Failures[who] = err.Error()
				continue
			}
			res.record(who, out.Figures)
			if who == library {
				size = out.Size
			}
		}
		slices.Reverse(lineUp)
	}
	res.Seconds, res.Stolen = math.Round(time.Since(began).Seconds()*10)/10, stolen()
	return res, nil
}

func (r *result) record(who string, figures map[string]float64) {
	for _, s := range r.Scores {
		if value, ok := figures[s.Name]; ok {
			s.Turns[who] = append(s.Turns[who], value)
		}
	}
}

// winners lists the contender with the best mean, and those that tie with it. One that failed in
// any turn cannot win. It is empty if there was no contest.
func (r result) winners(s score) []string {
	var finished []string
	entered := 0
	for _, who := range contenders {
		failed := r.Failures[who] != ""
		if failed || len(s.Turns[who]) > 0 {
			entered++
		}
		if !failed && len(s.Turns[who]) > 0 {
			finished = append(finished, who)
		}
	}
	if entered < 2 {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(finished), func(who string) bool {
		return slices.ContainsFunc(finished, func(other string) bool { return s.beats(other, who) })
	})
}

// beats reports whether a is better than b beyond noise: in the mean by more than a tenth and more
// than the metric's noise, and in no pair of turns worse by more than that noise.
func (s score) beats(a, b string) bool {
	low, high := s.Turns[a], s.Turns[b]
	if s.Higher {
		low, high = high, low
	}
	return slices.Max(low) <= slices.Min(high)+s.Noise && mean(high)-mean(low) > max(s.Noise, mean(high)/10)
}

func mean(values []float64) (m float64) {
	for _, v := range values {
		m += v / float64(len(values))
	}
	return m
}
