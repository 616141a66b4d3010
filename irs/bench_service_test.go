package irs_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"runtime/metrics"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
	"github.com/goirs/go-irs/irs/irshttp"
)

// serviceLoops is the periodic work inside the service.
var serviceLoops = []struct{ cost, period time.Duration }{{500 * us, 5 * ms}, {2 * ms, 20 * ms}}

// BenchmarkService runs two loops in a process that also serves a JSON API, which another
// process saturates. Its contenders are tickers with no scheduler open, the library, and
// the library with irshttp.Gate. In the "waiting" cases each handler also waits 20 to
// 50 ms, as for a database.
//
// Beside every contender runs a light ticker, which stands for the program's own timers.
// IRS_CONTENDERS, such as "plain,gated", leaves the others out.
func BenchmarkService(b *testing.B) {
	for _, kind := range []string{"computing", "waiting"} {
		for _, connections := range []int{8, 64, 256} {
			b.Run(fmt.Sprint(kind, "/", connections), func(b *testing.B) {
				reportStolen(b)
				api := newCatalog(kind == "waiting")
				api.saturate(b, connections)
				api.compete(b)
			})
		}
	}
}

// A product is what the service serves.
type product struct {
	ID    int               `json:"id"`
	Name  string            `json:"name"`
	Price float64           `json:"price"`
	Tags  []string          `json:"tags"`
	Facts map[string]string `json:"facts"`
}

// A catalog is a service that decodes a page of stored products, and encodes it again.
type catalog struct {
	pages   [][]byte // its live heap, whose size sets how often the GC runs
	waits   bool
	served  atomic.Int64
	handler atomic.Pointer[http.Handler] // itself, gated or not
	cache   [][]product                  // gives the GC pointers to follow
}

func newCatalog(waits bool) *catalog {
	const pages, cached, perPage = 1800, 64, 50
	c := &catalog{waits: waits}
	for p := range pages {
		page := make([]product, perPage)
		for i := range page {
			id := p*perPage + i
			page[i] = product{
				ID: id, Name: fmt.Sprint("product ", id), Price: float64(id) / 100, Tags: []string{"new", "sale", fmt.Sprint("shelf ", p)},
				Facts: map[string]string{"color": "green", "origin": fmt.Sprint("plant ", i)},
			}
		}
		text, _ := json.Marshal(page)
		if c.pages = append(c.pages, text); p < cached {
			c.cache = append(c.cache, page)
		}
	}
	c.use(c)
	return c
}

func (c *catalog) use(h http.Handler) { c.handler.Store(&h) }

func (c *catalog) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	if c.waits {
		time.Sleep(20*ms + rand.N(30*ms))
	}
	var page []product
	if err := json.Unmarshal(c.pages[rand.N(len(c.pages))], &page); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(page)
	c.served.Add(1)
}

// clientEnv makes a copy of the test binary the client. It holds a loopback port, a
// number of connections, and a time limit in nanoseconds.
const clientEnv = "IRS_BENCH_CLIENT"

func init() {
	var port, connections int
	var limit time.Duration
	if _, err := fmt.Sscan(os.Getenv(clientEnv), &port, &connections, &limit); err != nil {
		return
	}
	time.AfterFunc(limit, func() { os.Exit(0) })
	var clients sync.WaitGroup
	for range connections {
		clients.Go(func() { requestUntilClosed(port) })
	}
	clients.Wait()
	os.Exit(0)
}

func requestUntilClosed(port int) {
	conn, err := net.Dial("tcp", fmt.Sprint("127.0.0.1:", port))
	if err != nil {
		return
	}
	defer conn.Close()
	for answers := bufio.NewReaderSize(conn, 16<<10); ; {
		if _, err := io.WriteString(conn, "GET /products HTTP/1.1\r\nHost: localhost\r\n\r\n"); err != nil {
			return
		}
		answer, err := http.ReadResponse(answers, nil)
		if err != nil || answer.Body.Close() != nil { // Close reads the rest
			return
		}
	}
}

// saturate serves the catalog to another process until the benchmark ends.
func (c *catalog) saturate(b *testing.B, connections int) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { (*c.handler.Load()).ServeHTTP(w, r) }))
	b.Cleanup(server.Close)
	self, err := os.Executable()
	require.NoError(b, err)
	client := exec.CommandContext(b.Context(), self)
	port := server.Listener.Addr().(*net.TCPAddr).Port
	client.Env = append(os.Environ(), fmt.Sprintf("%s=%d %d %d", clientEnv, port, connections, time.Minute+4**length))
	require.NoError(b, client.Start())
	b.Cleanup(func() { _ = client.Wait() })
	require.Eventually(b, func() bool { return c.served.Load() > int64(2*connections) }, hang, 10*ms, "no requests came")
}

// A serviceScore sums up a contender's turns.
type serviceScore struct {
	loops, own          load.Tally
	served, collections int64
	elapsed             time.Duration
}

func (s serviceScore) throughput() float64 { return float64(s.served) / s.elapsed.Seconds() }

func collections() int64 {
	cycles := []metrics.Sample{{Name: "/gc/cycles/total:gc-cycles"}}
	metrics.Read(cycles)
	return int64(cycles[0].Value.Uint64())
}

// measure adds a turn of the given loops to score.
func (c *catalog) measure(score *serviceScore, d time.Duration, loops func() load.Tally) {
	began, served, collected := time.Now(), c.served.Load(), collections()
	var own sync.WaitGroup
	own.Go(func() { score.own.Add(load.Ticker(10*ms, d, func() {})) })
	score.loops.Add(loops())
	score.elapsed += time.Since(began)
	score.served += c.served.Load() - served
	score.collections += collections() - collected
	own.Wait()
}

func (c *catalog) onTickers(score *serviceScore, d time.Duration) {
	c.measure(score, d, func() load.Tally {
		return together(len(serviceLoops), func(i int) load.Tally {
			return load.Ticker(serviceLoops[i].period, d, func() { load.Burn(serviceLoops[i].cost) })
		})
	})
}

func (c *catalog) onIRS(b *testing.B, score *serviceScore, d time.Duration, gated bool) {
	s, err := irs.New(irs.Config{})
	require.NoError(b, err)
	defer func() { require.NoError(b, s.Close()) }()
	if gated {
		c.use(irshttp.Gate(s, c))
		defer c.use(c)
	}
	var apps []*irs.App
	for _, loop := range serviceLoops {
		work := func(*irs.Job) error { load.Burn(loop.cost); return nil }
		apps = append(apps, admit(b, s, single(fmt.Sprint(loop.cost, " per ", loop.period), loop.period, loop.cost, work)))
	}
	c.measure(score, d, func() load.Tally {
		runAll(b, d, apps...)
		// A run that was slow to start is charged for the periods that it never saw.
		ran, due := tally(apps...), int64(0)
		for _, loop := range serviceLoops {
			due += int64(d/loop.period) - 1
		}
		unseen := max(0, due-ran.Due)
		return load.Tally{Due: ran.Due + unseen, Missed: ran.Missed + unseen}
	})
	explainMisses(b, apps)
}

// compete runs each contender for -length, in turns. Ratios are to the tickers.
func (c *catalog) compete(b *testing.B) {
	names := []string{"plain", "irs", "gated"}
	if only := os.Getenv("IRS_CONTENDERS"); only != "" {
		names = slices.DeleteFunc(names, func(name string) bool { return !strings.Contains(only, name) })
	}
	scores := map[string]*serviceScore{}
	for _, name := range names {
		scores[name] = new(serviceScore)
	}
	turns := max(1, *length / *turn)
	for range turns {
		for _, name := range names {
			if name == "plain" {
				c.onTickers(scores[name], *length/turns)
			} else {
				c.onIRS(b, scores[name], *length/turns, name == "gated")
			}
		}
	}
	for _, name := range names {
		s := scores[name]
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(s.loops.Percent(), name+"-missed-%")
		b.Logf("%-5s missed %d of %d periods (%.2f %%) at %.0f requests and %.1f collections a second; the program's own ticker missed %.2f %%",
			name, s.loops.Missed, s.loops.Due, s.loops.Percent(), s.throughput(), float64(s.collections)/s.elapsed.Seconds(), s.own.Percent())
		if plain := scores["plain"]; plain != nil && s != plain {
			b.ReportMetric(s.throughput()/plain.throughput(), name+"/plain-throughput")
			if plain.loops.Missed > 0 {
				b.ReportMetric(s.loops.Percent()/plain.loops.Percent(), name+"/plain")
			}
		}
	}
}
