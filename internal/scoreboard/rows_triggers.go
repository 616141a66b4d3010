package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/goirs/go-irs/irs"
)

var afterStall = metric{Name: "age ten periods after a stall", Unit: "ms", Noise: 0.5}

func init() {
	add(row{
		name:     "20 pipelines",
		about:    "Twenty sources of 10 ms, each with three triggered stages of 20 µs and Burst, on up to two cores; one stage stalls for 35 ms at the start. Lateness is the data's age.",
		workload: workload{library: pipelinesOnLibrary, plain: pipelinesOnChannels},
		metrics:  []metric{lateP50, lateP99, afterStall, cpuTime}, length: time.Second, warmUp: 300 * ms, noRR: true,
	}, idle)
	add(row{
		name:     "20 cameras",
		about:    "Twenty cameras near 20 frames a second, with gaps of 2 to 100 ms: TriggerAt with Burst, against time.Sleep. A frame 50 ms late is lost.",
		workload: workload{library: camerasOnLibrary, plain: camerasOnSleep},
		metrics:  []metric{lateP99, lateP50, cpuTime}, length: 2 * time.Second, turns: 1,
	}, idle, busy)
}

const (
	pipelineCount, pipelineStages = 20, 3
	pipelinePeriod, pipelineWork  = 10 * ms, 20 * us
	pipelineStall, stalledValue   = 35 * ms, 5
)

// A pipelineValue carries the benchmark's own time stamp.
type pipelineValue struct {
	number int
	due    time.Time
}

// process is a stage's work. The first pipeline has the stall, which is over before the window opens.
func (v pipelineValue) process(t *trial, pipeline, stage int, recovered *time.Duration) {
	compute(pipelineWork)
	if pipeline == 0 && stage == 0 && v.number == stalledValue {
		time.Sleep(pipelineStall)
	}
	if stage == pipelineStages-1 {
		t.record(v.due, pipelinePeriod)
		if pipeline == 0 && v.number == stalledValue+int(pipelineStall/pipelinePeriod)+10 {
			*recovered = time.Since(v.due)
		}
	}
}

func pipelinesOnLibrary(t *trial) {
	s, recovered := must(irs.New(linkConfig(2))), new(time.Duration) // each stage is charged a wake-up, and one core may not hold sixty
	for p := range pipelineCount {
		first, number := irs.NewQueue[pipelineValue](8), 0
		g := irs.NewGraph(fmt.Sprint("source ", p), pipelinePeriod)
		g.Compute("sample", 20*us, func(j *irs.Job) error {
			first.Put(pipelineValue{number, j.Release()})
			number++
			return nil
		})
		t.admit(s, g)
		next := first
		for stage := range pipelineStages {
			in, out := next, irs.NewQueue[pipelineValue](8)
			g := irs.NewGraph(fmt.Sprint("stage ", p, ".", stage), pipelinePeriod, irs.Triggered(in), irs.Burst(8))
			g.Compute("process", pipelineWork+5*us, func(*irs.Job) error {
				v, _ := in.Take()
				v.process(t, p, stage, recovered)
				out.Put(v)
				return nil
			})
			t.admit(s, g)
			next = out
		}
	}
	t.run()
	t.report(afterStall, float64(*recovered)/float64(ms))
}

func pipelinesOnChannels(t *trial) {
	recovered := new(time.Duration)
	for p := range pipelineCount {
		first, number := make(chan pipelineValue, 8), 0
		t.tick(pipelinePeriod, spread(pipelinePeriod, p, pipelineCount), func(release time.Time) {
			first <- pipelineValue{number, release}
			number++
		})
		next := first
		for stage := range pipelineStages {
			in, out := next, make(chan pipelineValue, 8)
			go func() {
				for v := range in {
					v.process(t, p, stage, recovered)
					if stage < pipelineStages-1 {
						out <- v
					}
				}
			}()
			next = out
		}
	}
	t.run()
	t.report(afterStall, float64(*recovered)/float64(ms))
}

const cameraCount, cameraPeriod, cameraWork = 20, 50 * ms, 50 * us

// cameraGaps returns what gives the time from one of a camera's frames to the next.
func cameraGaps(camera int) func() time.Duration {
	random := rand.New(rand.NewPCG(uint64(camera), 1))
	return func() time.Duration { return 2*ms + time.Duration(random.Int64N(int64(98*ms))) }
}

func camerasOnLibrary(t *trial) {
	s := must(irs.New(irs.Config{}))
	for camera := range cameraCount {
		var app *irs.App
		var due time.Time
		gap := cameraGaps(camera)
		next := func() {
			due = due.Add(gap())
			app.TriggerAt(due)
		}
		g := irs.NewGraph(fmt.Sprint("camera ", camera), cameraPeriod, irs.Triggered(), irs.Burst(32))
		g.Compute("frame", 2*cameraWork, func(*irs.Job) error {
			compute(cameraWork)
			t.record(due, cameraPeriod)
			next()
			return nil
		})
		app = must(s.Admit(g))
		t.spawn(func(ctx context.Context) error {
			due = time.Now()
			next()
			return app.Run(ctx)
		})
	}
	t.run()
}

func camerasOnSleep(t *trial) {
	for camera := range cameraCount {
		t.spawn(func(ctx context.Context) error {
			gap := cameraGaps(camera)
			for due := time.Now().Add(gap()); ctx.Err() == nil; due = due.Add(gap()) {
				time.Sleep(time.Until(due))
				compute(cameraWork)
				t.record(due, cameraPeriod)
			}
			return nil
		})
	}
	t.run()
}
