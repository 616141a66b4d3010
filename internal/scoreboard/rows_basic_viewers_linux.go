package main

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/irs"
)

// A viewer is the graph of examples/mpegserver, with a video of 1.5 Mbit/s through the smooth filter.
// The filter's time and its declared cost are fixed at what they typically measure, since their
// variation would hide what the library itself charges.
const (
	viewerPeriod           = 50 * ms
	viewerIn, viewerOut    = 9375, 6400
	filterCost, filterTime = 600 * us, 300 * us
)

func init() {
	const about = "The graph of examples/mpegserver, until one is refused: read 9,375 bytes of a file, compute for 0.3 of a declared 0.6 ms, and send over TCP, every 50 ms."
	metrics := []metric{lost, lateP99, cpuTime, admitted}
	add(row{name: "viewers", about: about, chart: true, workload: viewers(false, cachedVideo), metrics: metrics}, busy)
	add(row{name: "viewers on all cores", about: about, workload: viewers(true, cachedVideo), metrics: metrics}, busy)
}

// A videoLibrary prepares for a trial, and returns what opens each viewer's file.
type videoLibrary func(*trial) (open func(viewer int) *os.File)

func viewers(allCores bool, videos videoLibrary) workload {
	return workload{viewersOn(allCores, videos), func(t *trial) { viewersOnTickers(t, videos) }}
}

func viewersOn(allCores bool, videos videoLibrary) func(*trial) {
	return func(t *trial) {
		cfg := irs.Config{Links: map[string]float64{"default": 1e9 / 8}, Monitor: irs.Monitor{Policy: irs.Report}}
		if allCores {
			cfg.CPUs = allowedCPUs()
		}
		s, a, video := must(irs.New(cfg)), newAudience(t), videos(t)
		t.fill(func(i int) error {
			piece, in, out := make([]byte, viewerOut), irs.NewBuffer(viewerIn), irs.NewBuffer(20*viewerOut)
			g := irs.NewGraph("viewer", viewerPeriod, irs.CatchUp(int(time.Second/viewerPeriod)))
			filter := g.Compute("filter", filterCost, func(j *irs.Job) error {
				compute(filterTime)
				_, err := out.Write(stampPiece(piece, i, j.Release()))
				return err
			})
			g.Depend(filter, g.Read("read", video(i), in, irs.Fill()))
			g.Depend(g.Write("send", a.dial(), out, irs.Average(viewerOut)), filter)
			app, err := s.Admit(g)
			if err != nil {
				return err
			}
			a.streams = append(a.streams, t.stream(viewerPeriod))
			t.spawn(app.Run)
			return nil
		})
		t.run()
	}
}

func viewersOnTickers(t *trial, videos videoLibrary) {
	a, video := newAudience(t), videos(t)
	for i := range t.size {
		file, conn, in, piece := video(i), a.dial(), make([]byte, viewerIn), make([]byte, viewerOut)
		a.streams = append(a.streams, t.stream(viewerPeriod))
		t.tick(viewerPeriod, spread(viewerPeriod, i, t.size), func(release time.Time) {
			must(io.ReadFull(file, in))
			compute(filterTime)
			must(conn.Write(stampPiece(piece, i, release)))
		})
	}
	t.run()
}

func allowedCPUs() (cpus []int) {
	var set unix.CPUSet
	check(unix.SchedGetaffinity(0, &set))
	for cpu := 0; len(cpus) < set.Count(); cpu++ {
		if set.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}

// cachedVideo is one file that outlasts the trial. It stays in the page cache.
func cachedVideo(t *trial) func(int) *os.File {
	f := must(os.Create(filepath.Join(t.dir, "video")))
	must(f.Write(make([]byte, viewerIn*int((t.row.length+time.Minute)/viewerPeriod))))
	check(errors.Join(f.Sync(), f.Close()))
	return func(int) *os.File { return must(os.Open(f.Name())) }
}

func stampPiece(piece []byte, viewer int, release time.Time) []byte {
	binary.LittleEndian.PutUint32(piece, uint32(viewer))
	binary.LittleEndian.PutUint64(piece[4:], uint64(release.UnixNano()))
	return piece
}

// A sighting says when the kernel had a whole piece ready for a viewer.
type sighting struct {
	Viewer           int
	Release, Arrival int64 // as time.Time.UnixNano
}

// An audience is another process that watches over TCP.
type audience struct {
	addr    string
	streams []*stream
}

func newAudience(t *trial) *audience {
	a, said := new(audience), json.NewDecoder(watcher.start())
	check(said.Decode(&a.addr))
	curtain := a.dial()
	t.spawn(func(ctx context.Context) error {
		<-ctx.Done()
		check(curtain.Close())
		var seen []sighting
		check(said.Decode(&seen))
		for _, s := range seen {
			a.streams[s.Viewer].doneAt(time.Unix(0, s.Release), time.Unix(0, s.Arrival))
		}
		return nil
	})
	return a
}

func (a *audience) dial() net.Conn { return must(net.Dial("tcp", a.addr)) }

// watcher prints its address, and then all its sightings when its first connection ends.
var watcher = newHelper("watcher", func([]string) {
	listener, out := must(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})), json.NewEncoder(os.Stdout)
	check(out.Encode(listener.Addr().String()))
	curtain := must(listener.Accept())
	var mu sync.Mutex
	var seen []sighting
	go func() {
		for {
			go watch(must(listener.AcceptTCP()), func(s sighting) {
				mu.Lock()
				defer mu.Unlock()
				seen = append(seen, s)
			})
		}
	}()
	_, _ = io.Copy(io.Discard, curtain)
	time.Sleep(100 * ms) // for what has arrived to be read
	mu.Lock()
	check(out.Encode(seen))
})

// watch goes by the kernel's time stamps, so that its own wait for a core does not count. Only if
// that lasts until the next piece comes does the kernel merge the two, under the later stamp.
func watch(conn *net.TCPConn, saw func(sighting)) {
	raw, piece, filled := must(conn.SyscallConn()), make([]byte, viewerOut), 0
	check(raw.Control(func(fd uintptr) { check(unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1)) }))
	check(raw.Read(func(fd uintptr) (done bool) {
		for {
			n, at, err := receiveStamped(int(fd), piece[filled:])
			if err != nil || n == 0 {
				return !errors.Is(err, unix.EAGAIN)
			}
			filled = (filled + n) % viewerOut
			if filled == 0 {
				saw(sighting{int(binary.LittleEndian.Uint32(piece)), int64(binary.LittleEndian.Uint64(piece[4:])), at})
			}
		}
	}))
}
