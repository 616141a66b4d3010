package irs_test

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
	"github.com/goirs/go-irs/sched"
)

// This file builds random graphs from every kind of task and option, disturbs them, and
// compares their bytes with a sequential model. A graph is a few lanes, each of which
// reads, adds to every byte a few times, and writes. The model of a lane is one loop.

var (
	modelSeeds = flag.Uint64("model-seeds", 150, "how many random graphs TestBytesMatchASequentialModel runs")
	modelFirst = flag.Uint64("model-first", 0, "the seed of the first of them")

	errInjected = errors.New("injected")
)

// A fault is when a peer stalls, and after how many bytes it fails.
type fault struct {
	rand       *rand.Rand
	stalls     bool
	failsAfter int  // negative: never
	recovers   bool // it fails only once
}

// allow returns how many of n bytes move in this call, and with what error.
func (f *fault) allow(n, moved int) (int, error) {
	if f.stalls && f.rand.IntN(6) == 0 {
		time.Sleep(time.Duration(f.rand.IntN(300)) * ms)
	}
	if f.failsAfter >= 0 && moved+n > f.failsAfter {
		if n = f.failsAfter - moved; f.recovers {
			f.failsAfter = -1
		}
		return n, errInjected
	}
	return n, nil
}

// A lane's reader and writer each count the bytes that have crossed them.
type lane struct {
	name   string
	input  []byte
	shift  byte
	source *os.File // nil: the lane is its own reader
	loops  bool     // source starts over at its end
	sinks  []*os.File
	write  irs.Task

	// Replacing a writer can leave a stalled call writing, or drop an optional write's bytes.
	keepsWriter bool

	mu               sync.Mutex
	reading, writing fault
	read             int
	output           []byte
	inFlight         int // the most bytes that a call which was abandoned can have moved
}

func (l *lane) Read(p []byte) (int, error) {
	n, err := l.reading.allow(min(len(p), 1+l.reading.rand.IntN(2*len(p)), len(l.input)-l.read), l.read)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.read += copy(p[:n], l.input[l.read:])
	if err == nil && l.read == len(l.input) && (n == 0 || l.reading.rand.IntN(2) == 0) {
		err = io.EOF
	}
	return n, err
}

// A laneWriter is one of a lane's successive writers.
type laneWriter struct{ *lane }

func (w *laneWriter) Write(p []byte) (int, error) {
	n, err := w.writing.allow(len(p), len(w.output))
	w.mu.Lock()
	defer w.mu.Unlock()
	w.output = append(w.output, p[:n]...)
	return n, err
}

// crossed returns how many bytes were read, and those that were written.
func (l *lane) crossed(t *testing.T) (int, []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	read, output := l.read, l.output
	if l.source != nil && !l.loops {
		at, err := l.source.Seek(0, io.SeekCurrent)
		require.NoError(t, err)
		read = int(at)
	}
	for _, f := range l.sinks {
		part, err := os.ReadFile(f.Name())
		require.NoError(t, err)
		output = append(output, part...)
	}
	return read, output
}

// A call is a task of a device that runs a function.
type call struct {
	device *device
	fn     func() error
	result sched.Result
}

func (c *call) Resource() sched.Resource { return c.device }
func (*call) Cost() time.Duration        { return 50 * us }
func (c *call) Finish() sched.Result     { return c.result }
func (*call) Cancel()                    {}

func (c *call) Start(r sched.Request) {
	go func() {
		c.result = sched.Result{Began: time.Now(), Err: c.fn()}
		r.Done()
	}()
}

// A trial is one random graph.
type trial struct {
	*rand.Rand
	t      *testing.T
	graph  *irs.Graph
	device device
	lanes  []*lane
	drains bool // the graph runs until every input has ended
	faulty bool // tasks fail, or time out
}

func (r *trial) chance(oneIn int) bool { return r.IntN(oneIn) == 0 }

func (r *trial) fault() fault {
	f := fault{rand: rand.New(rand.NewPCG(r.Uint64(), 0)), stalls: r.chance(4), failsAfter: -1}
	if r.faulty && r.chance(4) {
		f.failsAfter = r.IntN(300)
	}
	return f
}

// some returns the options whose chance has come.
func some[T interface {
	irs.TaskOption | irs.GraphOption
}](r *trial, oneIn int, opts ...T) (chosen []T) {
	for _, opt := range opts {
		if r.chance(oneIn) {
			chosen = append(chosen, opt)
		}
	}
	return chosen
}

func (r *trial) nextWriter(l *lane, file bool) io.Writer {
	if !file {
		return &laneWriter{l}
	}
	f, err := os.OpenFile(filepath.Join(r.t.TempDir(), "sink"), os.O_CREATE|os.O_WRONLY|r.IntN(2)*os.O_APPEND, 0o600)
	require.NoError(r.t, err)
	r.t.Cleanup(func() { _ = f.Close() })
	l.sinks = append(l.sinks, f)
	return f
}

// timeout sometimes returns one that a peer's stall exceeds.
func (r *trial) timeout(allowed bool) []irs.TaskOption {
	if !allowed {
		return nil
	}
	return some(r, 4, irs.Timeout(2*ms))
}

func (r *trial) addRead(l *lane, in *irs.Buffer, mayPoll bool) irs.Task {
	var src io.Reader = l
	opts := [][]irs.TaskOption{nil, {irs.Fill()}, {irs.Packets(4)}}[r.IntN(3)]
	switch optional := r.chance(4); {
	case r.chance(6):
		l.source, l.loops = oldFileWith(r.t, l.input), len(r.lanes) > 1 && len(l.input) > 0 && r.chance(2)
		if src, opts = l.source, nil; l.loops {
			return r.graph.Read("read"+l.name, src, in, irs.Loop())
		}
	case mayPoll && r.chance(3):
		opts = append(some(r, 2, irs.Packets(4)), irs.Poll())
	case optional:
		l.reading.recovers = true
		opts = append(append(opts, irs.Optional()), r.timeout(true)...)
	default:
		opts = append(opts, r.timeout(r.faulty)...)
	}
	if r.drains {
		opts = append(opts, irs.Drain())
	}
	return r.graph.Read("read"+l.name, src, in, opts...)
}

// addStep adds a task that moves bytes from one buffer to another, or changes them in place.
func (r *trial) addStep(l *lane, from, to *irs.Buffer, counts bool) irs.Task {
	shift, fails, moved := byte(r.IntN(256)), r.fault(), 0
	l.shift += shift
	add := func() error {
		if counts {
			l.read += len(from.Bytes())
		}
		if _, err := fails.allow(len(from.Bytes()), moved); err != nil {
			return err
		}
		moved += len(from.Bytes())
		for i := range from.Bytes() {
			from.Bytes()[i] += shift
		}
		for p := range from.Packets() {
			if to == from {
				break
			} else if _, err := to.Write(p); err != nil {
				return err
			}
		}
		return nil
	}
	if r.chance(5) {
		return r.graph.Use("add", &call{device: &r.device, fn: add}, irs.Touches(from, to))
	}
	return r.graph.Compute("add", time.Duration(r.IntN(2))*50*us, func(*irs.Job) error { return add() }, some(r, 8, irs.Jitter(2*ms), irs.YieldsEvery(ms))...)
}

// addLane returns the lane's last step, and its input buffer if its input ends.
func (r *trial) addLane(mayPoll bool) (irs.Task, *irs.Buffer) {
	g, size := r.graph, 1+r.IntN(64)
	l := &lane{name: fmt.Sprint(len(r.lanes)), input: randomBytes(r.IntN(400)), reading: r.fault(), writing: r.fault(), inFlight: 2 * size}
	r.lanes = append(r.lanes, l)

	in := irs.NewBuffer(size)
	buf, last := in, r.addRead(l, in, mayPoll)
	then := func(task irs.Task) {
		g.Depend(task, last)
		last = task
	}
	for i := range 1 + r.IntN(3) {
		from := buf
		if r.chance(2) {
			buf = irs.NewBuffer(size)
		}
		then(r.addStep(l, from, buf, l.loops && i == 0)) // a loop's offset does not tell how much was read
		if r.chance(8) {
			then(g.Compute("fail", 50*us, func(*irs.Job) error { return errInjected }, irs.Optional()))
		}
	}
	file, opts := r.chance(8), some(r, 3, irs.Average(1+r.IntN(size)))
	if file {
		opts = append(opts, some(r, 8, irs.Sync())...)
	} else {
		opts = slices.Concat(opts, some(r, 3, irs.Packets(4), irs.OnLink("default")), r.timeout(r.faulty))
	}
	optional := !l.writing.stalls && l.writing.failsAfter < 0 && r.chance(4)
	if optional {
		opts = append(opts, irs.Optional())
	}
	l.keepsWriter = l.writing.stalls || optional
	l.write = g.Write("write"+l.name, r.nextWriter(l, file), buf, opts...)
	if g.Depend(l.write, last); l.loops {
		return last, nil
	}
	return last, in
}

func newTrial(t *testing.T, seed uint64) *trial {
	r := &trial{Rand: rand.New(rand.NewPCG(seed, 0)), t: t}
	r.drains, r.faulty = r.chance(2), r.chance(3)
	kind := r.IntN(5)
	r.graph = irs.NewGraph("model", 20*ms, [][]irs.GraphOption{{irs.Triggered()}, {irs.Aligned(3 * ms)}, {irs.CatchUp(3)}, {irs.Deadline(15 * ms)}, nil}[kind]...)
	var ins []*irs.Buffer
	join := r.graph.Compute("join", 50*us, func(*irs.Job) error {
		for _, in := range ins {
			if in != nil && (!in.EOF() || len(in.Bytes()) > 0) {
				return nil
			}
		}
		return io.EOF
	})
	for range 1 + r.IntN(3) {
		last, in := r.addLane(kind != 0)
		ins = append(ins, in)
		r.graph.Depend(join, last)
	}
	return r
}

// disturb changes the app now and then, until ctx ends.
func (r *trial) disturb(ctx context.Context, app *irs.App) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Duration(r.IntN(500)) * ms):
		}
		change := irs.Change{Period: time.Duration(r.IntN(2)*(20+r.IntN(20))) * ms}
		if l := r.lanes[r.IntN(len(r.lanes))]; !l.keepsWriter {
			change.Writers = map[irs.Task]io.Writer{l.write: r.nextWriter(l, l.sinks != nil)}
		}
		app.Trigger()
		if err := app.Change(change); err != nil && !errors.Is(err, irs.ErrRejected) {
			r.t.Error(err)
		}
	}
}

// run returns what ended the app for good. A run that is stopped between periods goes on.
func (r *trial) run(app *irs.App) error {
	patience := rand.New(rand.NewPCG(r.Uint64(), 0))
	ctx, cancel := context.WithCancel(r.t.Context())
	var disturbing sync.WaitGroup
	disturbing.Go(func() { r.disturb(ctx, app) })
	defer disturbing.Wait()
	defer cancel()
	for end := time.Now().Add(time.Hour); ; {
		ctx, cancel := context.WithTimeout(ctx, time.Duration(patience.IntN(3000))*ms)
		err := app.Run(ctx)
		if cancel(); app.Stats().State == irs.StateEnded {
			return err
		}
		require.ErrorIs(r.t, err, context.DeadlineExceeded)
		require.True(r.t, time.Now().Before(end), "the graph does not end")
	}
}

// counted adds up the bytes that a text counts for a lane.
func (l *lane) counted(text string) (n int) {
	for _, m := range regexp.MustCompile(`task "(?:read|write)`+l.name+`" (?:read|had read|has not written) (\d+) bytes`).FindAllStringSubmatch(text, -1) {
		bytes, _ := strconv.Atoi(m[1])
		n += bytes
	}
	return n
}

func TestBytesMatchASequentialModel(t *testing.T) {
	for seed := *modelFirst; seed < *modelFirst+*modelSeeds; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			inBubble(t, func(t *testing.T, s *irs.Scheduler) {
				r := newTrial(t, seed)
				r.device.set(1)
				require.NoError(t, s.Register(&r.device))
				app := admit(t, s, r.graph)
				err := r.run(app)
				require.NoError(t, app.Close())
				time.Sleep(time.Second) // for calls that were abandoned
				report := fmt.Sprint(err)
				for _, task := range app.Stats().Tasks {
					report += "; " + task.LastFailure
				}
				cutShort := errors.Is(err, context.DeadlineExceeded) || errors.Is(err, irs.ErrRejected) // probation measures stalls too
				require.True(t, err == nil || cutShort || r.faulty && (errors.Is(err, errInjected) || errors.Is(err, os.ErrDeadlineExceeded)), err)
				for _, l := range r.lanes {
					read, output := l.crossed(t)
					model := make([]byte, read)
					for i := range model {
						model[i] = l.input[i%len(l.input)] + l.shift
					}
					require.True(t, bytes.HasPrefix(model, output), "lane %s: %s; it wrote\n%x of\n%x", l.name, report, output, model)
					missing := read - len(output) - l.counted(report)
					if l.reading.stalls && l.source == nil {
						missing -= l.inFlight // its Read may have returned after the app was closed
					}
					require.LessOrEqual(t, missing, 0, "lane %s lost bytes: %s", l.name, report)
					if err == nil && r.drains && !l.loops {
						require.Len(t, output, len(l.input), "lane %s", l.name)
					}
				}
			})
		})
	}
}

// A fileModel is a file and its offset, as read(2) sees them.
type fileModel struct {
	*rand.Rand
	t           *testing.T
	file        *os.File
	content     []byte
	at, size    int // the second is the file's at the last read
	loop, polls bool
}

// read returns what a period's read of n bytes must.
func (m *fileModel) read(n int) (p []byte) {
	if m.polls && len(m.content) < min(m.at, m.size) {
		m.at = 0
	}
	m.size = len(m.content)
	for len(p) < n && (m.loop || m.at < m.size) {
		if m.at >= m.size {
			m.at = 0
		}
		part := m.content[m.at:min(m.at+n-len(p), m.size)]
		p, m.at = append(p, part...), m.at+len(part)
	}
	return p
}

// disturb sometimes seeks, rewrites, truncates or extends the file.
func (m *fileModel) disturb(n int) {
	var err error
	switch m.IntN(60) {
	case 0, 1:
		m.at = m.IntN(len(m.content) + 2)
		_, err = m.file.Seek(int64(m.at), io.SeekStart)
		assert.NoError(m.t, err)
		return
	case 2:
		m.content = randomBytes(len(m.content))
	case 3:
		m.content = m.content[:1+m.IntN(len(m.content))]
	case 4:
		m.content = slices.Concat(m.content, randomBytes(m.IntN(50*n)))
	default:
		return
	}
	_, err = m.file.WriteAt(m.content, 0)
	assert.NoError(m.t, errors.Join(err, m.file.Truncate(int64(len(m.content)))))
	age(m.t, m.file)
}

// A graph copies a file that its own function disturbs between the reads, while its period and both
// of its files are changed.
func TestFilesThatChangeMatchASequentialModel(t *testing.T) {
	for seed := *modelFirst; seed < *modelFirst+*modelSeeds/5; seed++ {
		inBubble(t, func(t *testing.T, s *irs.Scheduler) {
			r := &trial{Rand: rand.New(rand.NewPCG(seed, 1)), t: t}
			size, sinks := 1+r.IntN(1<<(6+r.IntN(8))), new(lane)
			newSource := func() *fileModel {
				content := randomBytes(1 + r.IntN(100*size))
				return &fileModel{Rand: rand.New(rand.NewPCG(r.Uint64(), 2)), t: t, file: oldFileWith(t, content), content: content, loop: seed%3 == 0, polls: seed%3 == 1}
			}
			source, frame, g := newSource(), irs.NewBuffer(size), irs.NewGraph("model", 200*ms)
			read := g.Read("read", source.file, frame, [][]irs.TaskOption{{irs.Loop()}, {irs.Poll()}, {irs.Optional()}}[seed%3]...)
			var want []byte
			periods := make(chan struct{}, 1)
			check := g.Compute("check", 50*us, func(*irs.Job) error {
				p := source.read(size)
				assert.True(t, bytes.Equal(p, frame.Bytes()), "seed %d, after %d bytes", seed, len(want))
				want = append(want, p...)
				source.disturb(size)
				periods <- struct{}{}
				return nil
			})
			write := g.Write("write", r.nextWriter(sinks, true), frame, some(r, 8, irs.Sync())...)
			g.Depend(check, read)
			g.Depend(write, check)
			app := admit(t, s, g)
			ctx, cancel := context.WithCancel(t.Context())
			ended := start(ctx, app)
			for range 100 {
				<-periods
				synctest.Wait()
				switch r.IntN(40) {
				case 0:
					source = newSource()
					require.NoError(t, app.Change(irs.Change{Readers: map[irs.Task]io.Reader{read: source.file}}))
				case 1:
					require.NoError(t, app.Change(irs.Change{Writers: map[irs.Task]io.Writer{write: r.nextWriter(sinks, true)}}))
				case 2:
					require.NoError(t, app.Change(irs.Change{Period: time.Duration(20+r.IntN(400)) * ms}))
				}
			}
			cancel()
			require.ErrorIs(t, <-ended, context.Canceled)
			_, got := sinks.crossed(t)
			require.True(t, bytes.Equal(want, got), "seed %d", seed)
		})
	}
}
