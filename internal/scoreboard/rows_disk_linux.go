package main

import (
	"bufio"
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	mathrand "math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/irs"
)

// ofFio is the streams' bytes a second, against fio's with direct requests of 256 KiB.
var ofFio = metric{Name: "share of fio's rate", Unit: "%", Higher: true}

func init() {
	players := diskStreams{bytes: 16 << 10, period: 20 * ms, count: 300}
	recorders := diskStreams{bytes: 20_000, period: 40 * ms, count: 250, records: true}
	board := func(extra bool, name, about string, s diskStreams, metrics ...metric) {
		add(row{
			name: name, about: about, workload: workload{s.onLibrary, s.onTickers}, metrics: append([]metric{lost, cpuTime}, metrics...),
			length: 10 * time.Second, turns: 1, noRR: true, extra: extra,
		})
	}
	const (
		reading   = "Streams read 16 KiB of cold files every 20 ms"
		recording = "Streams append 20 KB to a file each every 40 ms"
		writer    = ", while another process writes 128 MB and syncs, again and again."
		reader    = ", while another process reads in bulk."
	)
	board(false, "300 players, bulk writer", reading+writer, players.beside(diskBulkWriter))
	board(false, "250 recorders, bulk writer", recording+writer, recorders.beside(diskBulkWriter))
	board(false, "full of players", reading+", until one is refused.", players.toRefusal(), admitted, ofFio)
	board(false, "full of recorders", recording+", until one is refused.", recorders.toRefusal(), admitted, ofFio)

	synced, small, seeking, confined := recorders, players, players, players
	synced.syncs, small.bytes, small.count, seeking.seeks, seeking.count, confined.rings = true, 4<<10, 1000, true, 100, 192<<20
	board(true, "300 players, bulk reader", reading+reader, players.beside(diskBulkReader))
	board(true, "250 recorders, bulk reader", recording+reader, recorders.beside(diskBulkReader))
	board(true, "250 recorders, synced tickers", recording+". The tickers sync once a second.", synced)
	board(true, "250 recorders, dirty pages", recording+", while another process dirties pages until the kernel throttles it.", recorders.beside(diskDirtier))
	board(true, "1,000 small players", "Streams read 4 KiB of cold files every 20 ms.", small)
	board(true, "100 seeking players", reading+", each time from a random place.", seeking, lateP99)
	board(true, "300 players", reading+". Their rings fit a cgroup of 256 MiB, such as systemd-run -p MemoryMax=256M gives the board.", confined)

	cold := diskStreams{bytes: viewerIn, period: viewerPeriod, count: 1000}.beside(diskBulkWriter)
	add(row{
		name: "viewers of cold files", about: "The row of viewers, each of whom reads a part of a cold file" + writer,
		workload: viewers(false, cold.videos), metrics: []metric{lost, lateP99, cpuTime, admitted},
		length: 10 * time.Second, turns: 1, noRR: true, extra: true,
	})
}

// diskStreams each read their own part of a file that is not in the page cache, or append to a file
// of their own.
type diskStreams struct {
	bytes   int
	period  time.Duration
	count   int // or 0, for as many as the library admits
	records bool
	syncs   bool   // the tickers sync once a second
	seeks   bool   // before each read
	rings   int64  // the limit on their memory, if not the default
	company helper // another process, if any
}

func (s diskStreams) beside(h helper) diskStreams { s.company = h; return s }
func (s diskStreams) toRefusal() diskStreams      { s.count = 0; return s }

// film returns how much one player reads, and the size of the file. Beyond 4 GiB the players' parts
// overlap, and a ticker finds in the page cache what another has read.
func (s diskStreams) film(t *trial) (part, size int64) {
	part = int64(s.bytes) * int64((t.row.length+time.Second)/s.period)
	return part, min(part*int64(cmp.Or(s.count, 1<<20)+2), 4<<30)
}

// open returns the file of the i-th stream.
func (s diskStreams) open(t *trial, i int) *os.File {
	if s.records {
		return must(os.Create(filepath.Join(t.dir, strconv.Itoa(i))))
	}
	f := must(os.Open(filepath.Join(t.dir, "film")))
	part, size := s.film(t)
	must(f.Seek(int64(i)*part%(size-part)&^4095, io.SeekStart))
	return f
}

func (s diskStreams) videos(t *trial) func(int) *os.File {
	s.prepare(t)
	return func(i int) *os.File { return s.open(t, i) }
}

// prepare makes the film and starts the company.
func (s diskStreams) prepare(t *trial) {
	if !s.records {
		_, size := s.film(t)
		diskWriteCold(filepath.Join(t.dir, "film"), size)
	}
	if s.company != "" {
		must(bufio.NewReader(s.company.start(filepath.Join(t.dir, "bulk"))).ReadString('\n'))
	}
}

func (s diskStreams) seek(t *trial, f *os.File) {
	if s.seeks {
		part, size := s.film(t)
		must(f.Seek(mathrand.Int64N(size-part)&^4095, io.SeekStart))
	}
}

func (s diskStreams) onLibrary(t *trial) {
	s.prepare(t)
	var rate float64
	if s.count == 0 {
		rate = s.fioRate(t.dir)
	}
	var cfg irs.Config
	cfg.Disk.ReadAhead = s.rings
	scheduler, picture := must(irs.New(cfg)), diskNoise(s.bytes)
	admit := func(i int) error {
		var tally *stream
		f, frame, g := s.open(t, i), irs.NewBuffer(s.bytes), irs.NewGraph("stream", s.period)
		var moved irs.Task
		if s.records {
			moved = g.Write("record", f, frame)
			g.Depend(moved, g.Compute("capture", 2*us, func(*irs.Job) error {
				_, err := frame.Write(picture)
				return err
			}))
		} else {
			moved = g.Read("read", f, frame)
		}
		g.Depend(g.Compute("count", us, func(j *irs.Job) error {
			tally.done(j.Release())
			s.seek(t, f)
			return nil
		}), moved)
		app, err := scheduler.Admit(g)
		if err == nil {
			tally = t.stream(s.period)
			t.spawn(app.Run)
		}
		return err
	}
	if s.count == 0 {
		t.fill(admit)
		if rate > 0 {
			t.report(ofFio, 100*float64(t.size*s.bytes)/s.period.Seconds()/rate)
		}
	}
	for i := range s.count {
		check(admit(i))
	}
	t.run()
}

func (s diskStreams) onTickers(t *trial) {
	s.prepare(t)
	n, picture := cmp.Or(s.count, t.size), diskNoise(s.bytes)
	for i := range n {
		f, frame, tally, periods := s.open(t, i), make([]byte, s.bytes), t.stream(s.period), i
		t.tick(s.period, spread(s.period, i, n), func(release time.Time) {
			if s.records {
				copy(frame, picture)
				must(f.Write(frame))
			} else {
				must(io.ReadFull(f, frame))
			}
			periods++
			if s.syncs && periods%int(time.Second/s.period) == 0 {
				check(f.Sync())
			}
			tally.done(release)
			s.seek(t, f)
		})
	}
	t.run()
}

// fioRate returns the bytes a second of four threads of fio, or zero without fio.
func (s diskStreams) fioRate(dir string) float64 {
	args := []string{"--name=baseline", "--bs=256k", "--numjobs=4", "--direct=1", "--thread", "--time_based", "--runtime=1", "--group_reporting", "--output-format=json"}
	if s.records {
		args = append(args, "--directory="+dir, "--rw=write", "--size=4g", "--fallocate=none", "--create_on_open=1")
	} else {
		args = append(args, "--filename="+filepath.Join(dir, "film"), "--readonly", "--rw=randread")
	}
	out, err := exec.Command("fio", args...).Output()
	if errors.Is(err, exec.ErrNotFound) {
		return 0
	}
	check(err)
	type direction struct {
		Rate float64 `json:"bw_bytes"`
	}
	var report struct {
		Jobs []struct{ Read, Write direction }
	}
	check(json.Unmarshal(out, &report))
	syscall.Sync()
	return report.Jobs[0].Read.Rate + report.Jobs[0].Write.Rate
}

// diskNoise is aligned for O_DIRECT.
func diskNoise(n int) []byte {
	p := must(unix.Mmap(-1, 0, n, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS))
	must(rand.Read(p))
	return p
}

// diskWriteCold makes a file of which nothing is in the page cache.
func diskWriteCold(path string, size int64) {
	f, block := must(os.OpenFile(path, os.O_CREATE|os.O_WRONLY|syscall.O_DIRECT, 0o600)), diskNoise(8<<20)
	for range size/int64(len(block)) + 1 {
		must(f.Write(block))
	}
	check(f.Sync())
	check(f.Close())
}

// These helpers are given a path, and print a line once they are at work.
var (
	diskBulkWriter = newHelper("bulk writer", func(args []string) {
		f, block := must(os.Create(args[0])), diskNoise(1<<20)
		for fmt.Println(); ; check(f.Sync()) {
			for i := range int64(128) {
				must(f.WriteAt(block, i<<20))
			}
		}
	})
	diskBulkReader = newHelper("bulk reader", func(args []string) {
		diskWriteCold(args[0], 512<<20)
		f, block := must(os.Open(args[0])), make([]byte, 1<<20)
		for fmt.Println(); ; check(unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED)) {
			for i := range int64(512) {
				must(f.ReadAt(block, i<<20))
			}
		}
	})
	// It goes round a file of a third of the memory, which is more than the kernel lets be dirty.
	diskDirtier = newHelper("dirtier", func(args []string) {
		var info unix.Sysinfo_t
		check(unix.Sysinfo(&info))
		f, block := must(os.Create(args[0])), diskNoise(1<<20)
		blocks := int64(info.Totalram) * int64(info.Unit) / 3 >> 20
		for i := int64(0); ; i++ {
			must(f.WriteAt(block, i%blocks<<20))
			if i == blocks/2 {
				fmt.Println()
			}
		}
	})
)
