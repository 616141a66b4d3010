package disk

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/ioloop"
)

const (
	// A ring lasts for at least minCover without the device. It grows to twice the longest stall
	// that the device has shown, up to maxCover.
	minCover, maxCover = 300 * time.Millisecond, 4 * time.Second

	maxChunks = 64

	// A request is copied from the ring by a thread that nothing preempts, so it must be brief.
	maxRingRequest = 1 << 20

	// primeTimeout is how long a stream waits to be filled before it starts.
	primeTimeout = time.Second
)

// A ring holds the parts of a file that its reader will need next. Apart from what is atomic, it
// belongs to whoever starts the reader's request, so taking bytes from it needs no lock.
type ring struct {
	reader *reader
	chunks atomic.Pointer[[]*chunk] // replaced whole when it grows
	fill   atomic.Int64             // bytes ready for the next requests
	asked  int                      // the most chunks that it has tried to grow to
	streak int                      // requests since the last that went elsewhere
	short  int                      // how much less than a batch to load next

	growing sync.Mutex
}

// A chunk is memory for one batch, and the transfer that loads it.
type chunk struct {
	transfer
	memory  []byte
	from    int64
	length  int // zero: it is empty
	needed  bool
	loading atomic.Bool // while it is set, the transfer and the memory are the device's
	loaded  func()
}

func (c *chunk) end() int64 { return c.from + int64(c.length) }

// holds reports whether c has the byte at off, or is about to.
func (c *chunk) holds(off int64) bool {
	return c.from <= off && off < c.end() && (c.loading.Load() || c.n >= c.length)
}

func (g *ring) init(r *reader) {
	g.reader, g.streak, g.short = r, 2*maxChunks, r.stagger
	g.chunks.Store(new([]*chunk))
}

func (g *ring) all() []*chunk { return *g.chunks.Load() }
func (g *ring) capacity() int { return len(g.all()) * g.reader.batch }

// chunksFor is how many chunks last for the given time. One more is being emptied, and a file that
// loops can end with one that holds next to nothing.
func (g *ring) chunksFor(cover time.Duration) int {
	r := g.reader
	requests := max(float64(cover)/float64(r.period.Load()), 2)
	chunks := int(min(requests*float64(r.perCall)/float64(r.batch), maxChunks)) + 2
	if r.loop {
		chunks++
	}
	return min(chunks, maxChunks)
}

// wanted is how many chunks would ride out the stalls that the device has shown.
func (g *ring) wanted() int {
	return g.chunksFor(min(max(2*time.Duration(g.reader.file.dev.stall.Load()), minCover), maxCover))
}

// reserve gives the ring its memory, if its reader can use one.
func (g *ring) reserve() error {
	r, f := g.reader, g.reader.file
	fits := r.perCall <= min(maxRingRequest, r.batch*maxChunks/4)
	if !fits || r.follows || !f.versioned || !f.direct() || f.owner.memory.off() {
		return nil
	}
	err := g.grow(g.chunksFor(minCover), true)
	if err != nil {
		return f.fail(opRead, err)
	}
	g.asked = g.wanted()
	_ = g.grow(g.asked, false)
	r.batched.Store(true)
	return nil
}

// grow adds chunks until there are n, or adds none.
func (g *ring) grow(n int, essential bool) error {
	r, f := g.reader, g.reader.file
	if !f.retain() {
		return errFileClosed
	}
	defer f.release()
	g.growing.Lock()
	defer g.growing.Unlock()
	chunks := g.all()
	if n <= len(chunks) {
		return nil
	}
	memory, err := f.allocate((n-len(chunks))*r.batch, essential)
	if err != nil {
		return err
	}
	for ; len(chunks) < n; memory = memory[r.batch:] {
		c := &chunk{memory: memory[:r.batch]}
		c.file, c.task, c.op, c.costs, c.background = f, &r.task, opRead, &r.own, true
		c.loaded = func() { c.loading.Store(false) }
		r.credit.Add(int64(r.own[opRead].cost(r.batch))) // for loading it the first time
		chunks = append(chunks[:len(chunks):len(chunks)], c)
	}
	g.chunks.Store(&chunks)
	return nil
}

// read copies to p what one chunk has from off on.
func (g *ring) read(p []byte, off int64) int {
	for _, c := range g.all() {
		if !c.loading.Load() && c.holds(off) {
			return copy(p, c.memory[off-c.from:c.length])
		}
	}
	return 0
}

// clear forgets every byte, those that are being loaded too.
func (g *ring) clear() {
	for _, c := range g.all() {
		c.length = 0
	}
	g.fill.Store(0)
}

// follow notes a request that began jump bytes after the last one ended. A short jump is what tasks
// that share a file's offset make.
func (g *ring) follow(jump int64, hit bool) {
	switch r := g.reader; {
	case hit, 0 <= jump && jump <= 4*int64(r.perCall), r.loop && jump == -r.size:
		g.streak = min(g.streak+1, 2*maxChunks)
	default:
		g.streak, g.short = 0, r.stagger
	}
}

// refill has the bytes from at on loaded, each chunk by the time that the ring would run dry
// without it.
func (g *ring) refill(now time.Time, at int64, reserved bool) {
	r := g.reader
	g.plan(at, func(c *chunk, ahead int) {
		lasts := time.Duration(max(ahead/r.perCall, 1)) * time.Duration(r.period.Load())
		if c.extent == (extent{}) {
			c.extent = r.extent
		}
		queued := r.file.dev.start(&c.transfer, now.Add(lasts), reserved, c.loaded)
		if !queued {
			c.loaded()
		}
	})
	if n := g.wanted(); n > g.asked {
		g.asked = n
		go func() { _ = g.grow(n, false) }()
	}
}

// prime loads the ring as best effort, since no reservation covers more than the stream's rate.
func (g *ring) prime(at int64) {
	var chunks []*chunk
	g.plan(at, func(c *chunk, _ int) { chunks = append(chunks, c) })
	primed := make(chan struct{})
	go func() {
		defer close(primed)
		for _, c := range chunks {
			c.n, _ = c.file.ReadAt(c.data, c.off) // a failure is for a request to report
			c.loaded()
		}
	}()
	ioloop.Await(primed, primeTimeout)
	g.plan(at, nil)
}

// plan goes through the bytes that are to be read from at on, and measures the fill. Where they are
// missing it calls load, if there is one, with a chunk for them and the count of those before.
//
// After a seek it trusts the reader with one more chunk for every other request, so one that keeps
// seeking has nothing loaded in vain.
func (g *ring) plan(at int64, load func(c *chunk, ahead int)) {
	r, chunks := g.reader, g.all()
	for _, c := range chunks {
		c.needed = false
	}
	ahead, ready := 0, 0
	for i := range chunks {
		if r.loop && at >= r.seen.size {
			at = 0
		}
		c := g.find(at)
		if c == nil && load != nil && at < r.seen.size && i < g.streak/2 {
			c = g.assign(at)
			if c != nil {
				load(c, ahead)
			}
		}
		if c == nil || c.needed { // the second: the whole file is there
			break
		}
		if ready == ahead && !c.loading.Load() {
			ready += int(c.end() - at)
		}
		c.needed, ahead, at = true, ahead+int(c.end()-at), c.end()
	}
	g.fill.Store(int64(ready))
}

func (g *ring) find(off int64) *chunk {
	for _, c := range g.all() {
		if c.holds(off) {
			return c
		}
	}
	return nil
}

// assign returns a chunk that is ready to load the bytes from at on, or nil if none is spare.
func (g *ring) assign(at int64) (spare *chunk) {
	for _, c := range g.all() {
		if !c.needed && !c.loading.Load() && (spare == nil || c.length == 0) {
			spare = c
		}
	}
	if spare == nil {
		return nil
	}
	r := g.reader
	spare.from = at &^ int64(r.file.sector-1)
	spare.length, g.short = int(min(int64(r.batch-g.short), r.seen.size-spare.from)), 0
	spare.off, spare.progress = spare.from, progress{data: spare.memory[:roundUp(spare.length, r.file.sector)]}
	spare.loading.Store(true)
	return spare
}
