//go:build linux && !irs_portable

package irs_test

import (
	"errors"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
)

func monotonicNow() time.Duration {
	var ts unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &ts)
	return time.Duration(ts.Nano())
}

// onBareThread calls work at each release, on a thread with the given policy that
// waits in clock_nanosleep. Like the library, it skips releases that have passed.
func onBareThread(b *testing.B, policy unix.SchedAttr, cpus []int, length, period time.Duration, work func(release time.Duration)) load.Tally {
	runtime.LockOSThread() // for good, so that the thread ends with the goroutine
	if len(cpus) > 0 {
		var set unix.CPUSet
		set.Set(cpus[0])
		_ = unix.SchedSetaffinity(0, &set)
	}
	policy.Flags = unix.SCHED_FLAG_RESET_ON_FORK
	if err := unix.SchedSetAttr(0, &policy, 0); err != nil {
		b.Logf("policy %d refused: %v", policy.Policy, err)
		return load.Tally{}
	}
	defer unix.SchedSetAttr(0, &unix.SchedAttr{Flags: policy.Flags}, 0) //nolint:errcheck // in case this is the main thread

	start, due, met := monotonicNow(), length/period, int64(0)
	for n := time.Duration(1); n <= due; n = (monotonicNow()-start)/period + 1 {
		release := start + n*period
		at := unix.NsecToTimespec(int64(release))
		for errors.Is(unix.ClockNanosleep(unix.CLOCK_MONOTONIC, unix.TIMER_ABSTIME, &at, nil), unix.EINTR) {
			continue
		}
		if work(release); monotonicNow() <= release+period {
			met++
		}
	}
	return load.Tally{Due: int64(due), Missed: int64(due) - met}
}

// BenchmarkThreeRates runs the set on one core of the library's, on plain goroutines,
// and on SCHED_DEADLINE threads. Those cannot be pinned, so they have every core.
func BenchmarkThreeRates(b *testing.B) {
	cfg := preemptive(b)
	hogs(b)
	compete(b, threeRatesOnIRS(b, cfg, burn), threeRatesOnTickers(burn), contender{"deadline", func(d time.Duration) load.Tally {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + 8))
		return together(len(threeRates), func(i int) load.Tally {
			cost, period := threeRates[i].cost, threeRates[i].period
			policy := unix.SchedAttr{Policy: unix.SCHED_DEADLINE, Runtime: uint64(cost + cost/10 + 200*us), Deadline: uint64(period), Period: uint64(period)}
			return onBareThread(b, policy, nil, d, period, func(time.Duration) { load.Burn(cost) })
		})
	}})
}

// BenchmarkWakeUp measures the time from a release to the task's first instruction.
func BenchmarkWakeUp(b *testing.B) {
	const period = 2 * ms
	cfg := preemptive(b)
	hogs(b)
	ours, bare := make([]time.Duration, 0, 2**length/period), make([]time.Duration, 0, 2**length/period)

	const turns = 10 // so that both meet the same noise
	for range turns {
		s := openDefault(b, cfg)
		runAll(b, *length/turns, admit(b, s, single("wake", period, 100*us, func(j *irs.Job) error {
			ours = append(ours, time.Since(j.Release()))
			return nil
		})))
		require.NoError(b, s.Close())

		procs := runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + 8)
		together(1, func(int) load.Tally {
			return onBareThread(b, unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 8}, cfg.CPUs, *length/turns, period, func(release time.Duration) {
				bare = append(bare, monotonicNow()-release)
			})
		})
		runtime.GOMAXPROCS(procs)
	}
	b.ReportMetric(0, "ns/op")
	for name, times := range map[string][]time.Duration{"irs": ours, "bare": bare} {
		b.ReportMetric(quantile(times, 0.5).Seconds()*1e6, name+"-p50-µs")
		b.ReportMetric(quantile(times, 0.99).Seconds()*1e6, name+"-p99-µs")
	}
	b.ReportMetric(float64(quantile(ours, 0.99))/float64(quantile(bare, 0.99)), "irs/bare-p99")
}
