package dsscan

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

// A spindle is a simulated 7,200 rpm disk. A seek takes a settling time plus a
// term in the square root of its distance, and the platter's angle follows the
// clock.
type spindle struct{ track uint64 }

const (
	tracks     = 200_000
	trackBytes = 1 << 20
	diskBytes  = tracks * trackBytes
	rotation   = time.Minute / 7200
	settle     = 800 * time.Microsecond
	fullStroke = 16 * time.Millisecond

	requestBytes = 64 << 10
	transferTime = rotation * requestBytes / trackBytes
	worstCase    = fullStroke + rotation + transferTime
)

// serve returns when a request that starts at now ends.
func (s *spindle) serve(now time.Duration, position uint64) time.Duration {
	track := position / trackBytes
	if distance := math.Abs(float64(track) - float64(s.track)); distance > 0 {
		now += settle + time.Duration(math.Sqrt(distance/tracks)*float64(fullStroke-settle))
	}
	s.track = track
	sector := rotation * time.Duration(position%trackBytes) / trackBytes
	return now + (sector-now%rotation+rotation)%rotation + transferTime
}

// A client is a periodic stream or, without a period, a best-effort reader that
// always has a request waiting.
type client struct {
	period, release time.Duration
	request         Request[*client]
	waiting         bool
}

// A policy is DS-SCAN, or a baseline written without the queue.
type policy interface {
	add(now time.Time, c *client)
	pick(now time.Time) *client
}

type dsScan struct{ *Queue[*client] }

func (q dsScan) add(now time.Time, c *client) { q.Add(now, &c.request) }

func (q dsScan) pick(now time.Time) *client {
	r, _ := q.Pick(now)
	if r == nil {
		return nil
	}
	q.Remove(r)
	return r.Owner
}

// A ranked policy serves the waiting request of least rank.
type ranked struct {
	rank    func(r *Request[*client], head uint64) uint64
	waiting []*client
	head    uint64
}

func (p *ranked) add(_ time.Time, c *client) { p.waiting = append(p.waiting, c) }

func (p *ranked) pick(time.Time) (best *client) {
	at := 0
	for i, c := range p.waiting {
		if best == nil || p.rank(&c.request, p.head) < p.rank(&best.request, p.head) {
			best, at = c, i
		}
	}
	if best != nil {
		p.waiting, p.head = append(p.waiting[:at], p.waiting[at+1:]...), best.request.Position
	}
	return best
}

// circularScan ranks by distance ahead of the head; the subtraction wraps.
func circularScan() policy {
	return &ranked{rank: func(r *Request[*client], head uint64) uint64 { return r.Position - head }}
}

// elevator is the SCAN that turns round at the last request.
func elevator() policy {
	p := new(ranked)
	var last uint64
	down := false
	p.rank = func(r *Request[*client], head uint64) uint64 {
		if head != last {
			down, last = head < last, head
		}
		distance := max(r.Position, head) - min(r.Position, head)
		if r.Position < head != down {
			distance += diskBytes
		}
		return distance
	}
	return p
}

// edf serves best effort when no deadline waits, and then in scan order.
func edf() policy {
	return &ranked{rank: func(r *Request[*client], head uint64) uint64 {
		if r.reserved() {
			return uint64(r.Deadline.Sub(epoch))
		}
		return 1<<62 + (r.Position+diskBytes-head)%diskBytes
	}}
}

// shipped is the queue as package disk sets it up for a device that seeks.
func shipped() policy { return dsScan{New[*client](Config{Reserved: 0.75})} }

// A workload is streams that reserve load of the disk at worst-case cost, beside
// best-effort readers. Periods are drawn from shortest to four times that.
type workload struct {
	name     string
	shortest time.Duration
	load     float64
	readers  int
}

var workloads = []workload{
	{"light", time.Second, 0.25, 16},
	{"half", time.Second, 0.5, 16},
	{"full", time.Second, 0.75, 16},
	{"tight", 150 * time.Millisecond, 0.75, 16},
	{"overbooked", 250 * time.Millisecond, 1.5, 16},
}

func (w workload) clients(random *rand.Rand) (clients []*client) {
	for load := 0.0; ; {
		period := w.shortest + time.Duration(random.Int64N(int64(3*w.shortest)))
		if load += float64(worstCase) / float64(period); load > w.load {
			break
		}
		clients = append(clients, &client{period: period, release: time.Duration(random.Int64N(int64(period)))})
	}
	for range w.readers {
		clients = append(clients, new(client))
	}
	return clients
}

type outcome struct{ served, due, missed int }

// simulate runs the workload for the given virtual time.
func (w workload) simulate(p policy, length time.Duration) (out outcome) {
	random := rand.New(rand.NewPCG(1, 2))
	clients := w.clients(random)
	var disk spindle
	for now := time.Duration(0); now < length; {
		for _, c := range clients {
			if !c.waiting && c.release <= now {
				c.waiting = true
				c.request = Request[*client]{Owner: c, Cost: worstCase, Position: random.Uint64N(diskBytes)}
				if c.period > 0 {
					c.request.Deadline = epoch.Add(c.release + c.period)
				}
				p.add(epoch.Add(c.release), c)
			}
		}
		c := p.pick(epoch.Add(now))
		now = disk.serve(now, c.request.Position)
		c.waiting = false
		out.served++
		if c.period == 0 {
			c.release = now
			continue
		}
		out.due++
		if c.release += c.period; now > c.release {
			out.missed++
		}
	}
	return out
}

func TestRotatingDisk(t *testing.T) {
	const length = time.Minute
	for _, w := range workloads {
		t.Run(w.name, func(t *testing.T) {
			got := w.simulate(shipped(), length)
			assert.LessOrEqual(t, got.missed, w.simulate(edf(), length).missed)
			if w.shortest >= time.Second {
				scan := max(w.simulate(elevator(), length).served, w.simulate(circularScan(), length).served)
				assert.GreaterOrEqual(t, float64(got.served), 0.9*float64(scan))
			}
		})
	}
}

// BenchmarkRotatingDisk runs in virtual time, so its figures are the same on
// every machine. SCAN is the better of its one-way and two-way forms.
func BenchmarkRotatingDisk(b *testing.B) {
	const length = 10 * time.Minute
	for _, w := range workloads {
		b.Run(w.name, func(b *testing.B) {
			var got, byDeadline, scan outcome
			for b.Loop() {
				got, byDeadline, scan = w.simulate(shipped(), length), w.simulate(edf(), length), w.simulate(elevator(), length)
				if circular := w.simulate(circularScan(), length); circular.served > scan.served {
					scan = circular
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(got.due), "periods")
			b.ReportMetric(float64(got.missed), "missed")
			b.ReportMetric(float64(byDeadline.missed), "edf-missed")
			b.ReportMetric(float64(scan.missed), "scan-missed")
			b.ReportMetric(100*float64(got.served)/float64(scan.served), "%of-scan")
			b.ReportMetric(100*float64(byDeadline.served)/float64(scan.served), "edf-%of-scan")
		})
	}
}
