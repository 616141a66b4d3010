package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/examples/internal/mpeg"
	"github.com/goirs/go-irs/examples/internal/mpegtest"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
)

const (
	// roleEnv makes a copy of the test program into the server or its audience.
	roleEnv = "MPEGSERVER_ROLE"

	benchFilter = "smooth"
	benchLength = 6 * time.Second         // of the video
	benchRamp   = 1500 * time.Millisecond // over which viewers arrive
	mostOffered = 400
	lateLimit   = 0.1 // per cent
)

func TestMain(m *testing.M) {
	load.HogIfAsked()
	switch os.Getenv(roleEnv) {
	case "server":
		diskProfile = steadyDisk
		main()
	case "audience":
		n, _ := strconv.Atoi(os.Args[2])
		if err := audience(os.Args[1], n); err != nil {
			fmt.Println(err)
			os.Exit(1)
		}
	default:
		m.Run()
	}
}

// BenchmarkViewers finds how many viewers get under 0.1 % of their periods late, beside
// six busy processes: from the server on its default cores, from the server on all
// cores, and from the same handler with a goroutine and a ticker in place of each
// graph. The video is MPEG-1 at 1.5 Mbit/s, smoothed. It takes up to two minutes.
//
// The server is offered more viewers than it admits, so its figure includes refusing
// a burst. If that round is late, and for the baseline, which refuses nobody, the best
// audience is found by bisection.
//
// A period is late if its bytes reach the socket after it has ended, or if it is
// skipped. That is timed in the server, and the sockets hold over a second of video,
// so the scheduling of the viewers, who are another process, does not count.
func BenchmarkViewers(b *testing.B) {
	folder := b.TempDir()
	require.NoError(b, os.WriteFile(filepath.Join(folder, "bench.m1v"), benchVideo(b), 0o600))
	stop, err := load.Hogs(6, 10*time.Minute)
	require.NoError(b, err)
	defer stop()

	for b.Loop() {
		usual := newRounds(b, folder, benchFilter, nil, roomy)
		_, byDefault := usual.scheduled("irs")
		widest := newRounds(b, folder, benchFilter, platform.ReadLimits().CPUs, roomy)
		admitted, onAllCores := widest.scheduled("irs, all cores")
		plain := widest.search("plain", admitPlain, 2*admitted, 6)

		b.ReportMetric(float64(byDefault), "irs-viewers")
		b.ReportMetric(float64(onAllCores), "irs-all-cores-viewers")
		b.ReportMetric(float64(plain), "plain-viewers")
		b.ReportMetric(float64(byDefault)/float64(plain), "irs/plain")
		b.ReportMetric(float64(onAllCores)/float64(plain), "irs-all-cores/plain")
	}
	b.ReportMetric(0, "ns/op")
}

func benchVideo(b *testing.B) []byte {
	return mpegtest.Run(b, nil, fmt.Sprintf("-f lavfi -i testsrc2=size=352x240:rate=30,noise=alls=12:allf=t -t %v "+
		"-c:v mpeg1video -b:v 1500k -maxrate 1500k -bufsize 400k -g 15 -bf 2 -f mpeg1video -", benchLength.Seconds()))
}

// BenchmarkAdmitted fills 30 Mbit/s with viewers of each filter in turn, and has them
// watch to the end. The video is that of BenchmarkViewers.
func BenchmarkAdmitted(b *testing.B) {
	folder := b.TempDir()
	require.NoError(b, os.WriteFile(filepath.Join(folder, "bench.m1v"), benchVideo(b), 0o600))
	for b.Loop() {
		for _, filter := range mpeg.Names() {
			r := newRounds(b, folder, filter, nil, 30e6/8)
			admitted, _ := r.run(filter, admitTo(r.server.sched), 80)
			require.NoError(b, r.server.sched.Close())
			b.ReportMetric(float64(admitted), filter+"-viewers")
		}
	}
	b.ReportMetric(0, "ns/op")
}

// rounds plays one video to audiences of several sizes.
type rounds struct {
	b      *testing.B
	server *server
	url    string

	mu             sync.Mutex
	tally          load.Tally
	watching, peak int
}

// newRounds starts a server and has it measure the video, so that no round waits for that.
func newRounds(b *testing.B, folder, filter string, cpus []int, bandwidth float64) *rounds {
	sched, err := irs.New(schedulerConfig(cpus, bandwidth, nil))
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, sched.Close()) })
	s := &server{sched: sched, admit: admitTo(sched), log: slog.New(slog.DiscardHandler), stall: hang}
	addr, _ := listen(b, s, folder)
	r := &rounds{b: b, server: s, url: "http://" + addr + "/video/bench.m1v?filter=" + filter}

	head, err := client.Head(r.url)
	require.NoError(b, err)
	require.Equal(b, http.StatusOK, head.StatusCode)
	for _, p := range s.catalog.known {
		fmt.Printf("%v; %v and %d bytes reserved per period\n", sched.Guarantee(), p.cost, p.rate)
	}
	return r
}

// scheduled returns how many viewers are admitted, and how many are served on time.
// It closes the scheduler, so that later rounds have the process to themselves.
func (r *rounds) scheduled(name string) (admitted, onTime int) {
	defer r.server.sched.Close()
	admit := admitTo(r.server.sched)
	admitted, ok := r.run(name, admit, mostOffered)
	if ok {
		return admitted, admitted
	}
	return admitted, r.search(name, admit, admitted, 3)
}

// search returns the largest audience below limit that it finds to be served on time.
func (r *rounds) search(name string, admit admitFunc, limit, steps int) (best int) {
	for low := 0; steps > 0 && limit-low > 1; steps-- {
		offered := (low + limit) / 2
		if served, ok := r.run(name, admit, offered); ok {
			low, best = offered, max(best, served)
		} else {
			limit = offered
		}
	}
	return best
}

// run returns how many of the offered viewers watched at once, and if on time.
func (r *rounds) run(name string, admit admitFunc, offered int) (served int, onTime bool) {
	r.tally, r.peak = load.Tally{}, 0
	r.server.admit = func(name string, s *stream, cost time.Duration) (player, error) {
		p, err := admit(name, s, cost)
		return countedPlayer{p, r}, err
	}
	cmd := exec.Command(os.Args[0], r.url, strconv.Itoa(offered))
	cmd.Env = append(os.Environ(), roleEnv+"=audience")
	stolen := load.Stolen()
	out, err := cmd.CombinedOutput()
	require.NoError(r.b, err, "%s", out)
	r.server.awaitViewers()
	fmt.Printf("%-14s %3d offered, %3d watching: %5d of %5d periods late (%.3f %%); the hypervisor took %.1f %% of the time\n",
		name, offered, r.peak, r.tally.Missed, r.tally.Due, r.tally.Percent(), stolen())
	return r.peak, r.tally.Percent() < lateLimit
}

// A countedPlayer adds its periods to the round's.
type countedPlayer struct {
	player
	round *rounds
}

func (p countedPlayer) Run(ctx context.Context) error {
	r := p.round
	r.mu.Lock()
	r.watching++
	r.peak = max(r.peak, r.watching)
	r.mu.Unlock()

	err := p.player.Run(ctx)
	stats := p.Stats()

	r.mu.Lock()
	defer r.mu.Unlock()
	r.watching--
	r.tally.Add(load.Tally{Due: stats.Periods + stats.Skipped, Missed: stats.Missed + stats.Skipped})
	return err
}

// A plainPlayer is the baseline: it reads, filters and sends at each tick. Its reads
// come from the page cache, and it may use every core.
type plainPlayer struct {
	*stream
	mu    sync.Mutex
	tally load.Tally
}

func admitPlain(_ string, s *stream, _ time.Duration) (player, error) {
	return &plainPlayer{stream: s}, nil
}

func (p *plainPlayer) Run(context.Context) (err error) {
	piece, out := make([]byte, p.in.Size()), bytes.NewBuffer(make([]byte, 0, p.out.Size()))
	p.body.out = out
	step := func() {
		if err != nil {
			return
		}
		n, readErr := io.ReadFull(p.src, piece)
		out.Reset()
		err = p.process(piece[:n], readErr != nil)
		if _, sendErr := p.dst.Write(out.Bytes()); sendErr != nil {
			err = sendErr
		}
	}
	tally := load.Ticker(period, benchLength, step)
	for err == nil {
		step() // what skipped periods left over
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.tally = tally; errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func (p *plainPlayer) Stats() irs.Stats {
	p.mu.Lock()
	defer p.mu.Unlock()
	return irs.Stats{Periods: p.tally.Due, Missed: p.tally.Missed}
}

func (*plainPlayer) Close() error { return nil }

// audience has n viewers arrive at an even pace. It fails unless each is either
// refused or sent a complete video.
func audience(url string, n int) error {
	var viewers sync.WaitGroup
	errs, start := make([]error, n), time.Now()
	for i := range n {
		time.Sleep(time.Until(start.Add(benchRamp * time.Duration(i) / time.Duration(n))))
		viewers.Go(func() { errs[i] = watch(url) })
	}
	viewers.Wait()
	return errors.Join(errs...)
}

func watch(url string) error {
	r, err := client.Get(url)
	if err != nil {
		return err
	}
	defer r.Body.Close()
	if r.StatusCode != http.StatusOK && r.StatusCode != http.StatusServiceUnavailable {
		return errors.New(r.Status)
	}
	_, err = io.Copy(io.Discard, r.Body)
	return err
}
