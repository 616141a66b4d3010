package scenario

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/platform/sim"
	"github.com/goirs/go-irs/irs"
)

var rewrite = flag.Bool("rewrite", false, "bring the scripts' expected output up to date")

var graphOptions = map[string]irs.GraphOption{
	"unphased": irs.Unphased(), "aligned": irs.Aligned(0), "besteffort": irs.BestEffort(), "important": irs.Importance(1),
}

func TestScripts(t *testing.T) {
	names, err := filepath.Glob("testdata/*.txt")
	require.NoError(t, err)
	require.NotEmpty(t, names)
	for _, name := range names {
		t.Run(strings.TrimSuffix(filepath.Base(name), ".txt"), func(t *testing.T) {
			text, err := os.ReadFile(name)
			require.NoError(t, err)
			want := strings.ReplaceAll(string(text), "\r\n", "\n")
			got := play(t, want)
			if *rewrite {
				require.NoError(t, os.WriteFile(name, []byte(got), 0o644))
			} else {
				assert.Equal(t, want, got)
			}
		})
	}
}

// A command is a line of a script.
type command struct {
	*testing.T
	words []string
}

func (c command) has(word string) bool { return slices.Contains(c.words, word) }

// option returns the value of a word of the form key=value, or otherwise.
func (c command) option(key, otherwise string) string {
	for _, word := range c.words {
		if value, ok := strings.CutPrefix(word, key+"="); ok {
			return value
		}
	}
	return otherwise
}

func (c command) duration(text string) time.Duration {
	d, err := time.ParseDuration(text)
	require.NoError(c, err, c.words)
	return d
}

func (c command) number(text string) int {
	n, err := strconv.Atoi(text)
	require.NoError(c, err, c.words)
	return n
}

// A stage is a machine that plays a script.
type stage struct {
	m     *sim.Machine
	s     *irs.Scheduler
	casts []*cast
	out   strings.Builder
}

// play returns the script with the output that its commands give.
func play(t *testing.T, script string) string {
	var lines []string
	setup := command{T: t}
	for line := range strings.Lines(script) {
		if strings.HasPrefix(line, "machine") {
			setup.words = strings.Fields(line)
		}
		if !strings.HasPrefix(line, ">") {
			lines = append(lines, line)
		}
	}
	machine := sim.Config{
		CPUs: setup.number(setup.option("cpus", "2")), Unprivileged: setup.has("unprivileged"),
		Latency: setup.duration(setup.option("latency", "0")), WakeCost: setup.duration(setup.option("wake", "0")),
	}
	var cfg irs.Config
	if named := setup.option("named", ""); named != "" {
		cfg.CPUs = []int{setup.number(named)}
	}
	st := new(stage)
	sim.Run(t, machine, func(t *testing.T, m *sim.Machine) {
		st.m, st.s = m, open(t, cfg)
		m.ResetClock()
		for _, line := range lines {
			st.out.WriteString(line)
			if words := strings.Fields(line); len(words) > 0 && words[0] != "#" && words[0] != "machine" {
				st.do(command{t, words})
				m.Settle()
			}
		}
		for _, c := range st.casts {
			c.end()
		}
	})
	return st.out.String()
}

func open(t *testing.T, cfg irs.Config) *irs.Scheduler {
	s, err := irs.New(cfg)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, s.Close()) })
	return s
}

func (st *stage) print(format string, args ...any) { fmt.Fprintf(&st.out, "> "+format+"\n", args...) }

func (st *stage) do(c command) {
	last := c.words[len(c.words)-1]
	switch c.words[0] {
	case "admit":
		st.admit(c)
	case "use":
		st.find(c).use(c.duration(c.words[2]), c.number(c.option("calls", "0")))
	case "block":
		st.find(c).block(c.duration(c.words[2]), c.number(c.option("calls", "1")))
	case "close":
		for _, app := range st.find(c).apps {
			require.NoError(c, app.Close())
		}
	case "stall":
		st.m.Stall(c.number(c.words[1]), c.duration(last))
	case "latency":
		st.m.SetLatency(c.duration(last))
	case "busy":
		for range c.number(last) {
			st.m.Process(0, time.Second, time.Second)
		}
	case "advance":
		time.Sleep(c.duration(last))
	case "trace":
		st.trace(c.duration(last))
	case "report":
		for _, cast := range st.casts {
			st.print("%s", cast.report())
		}
	case "realtime":
		st.realTime(c.number(c.words[1]), c.duration(last))
	case "wakeups":
		before := st.m.WakeUps()
		time.Sleep(c.duration(last))
		st.m.Settle()
		st.print("%d", st.m.WakeUps()-before)
	default:
		c.Fatalf("unknown command %q: see the package comment", c.words[0])
	}
}

func (st *stage) find(c command) *cast {
	i := slices.IndexFunc(st.casts, func(k *cast) bool { return k.name == c.words[1] })
	require.GreaterOrEqual(c, i, 0, "%v: no such graph has been admitted", c.words)
	return st.casts[i]
}

func (st *stage) admit(c command) {
	cost, period, _ := strings.Cut(c.words[2], "/")
	k := &cast{
		m: st.m, name: c.words[1], period: c.duration(period), deadline: c.duration(c.option("deadline", period)),
		uses: c.duration(c.option("uses", cost)), yields: c.duration(c.option("yields", "0")),
	}
	graph := []irs.GraphOption{irs.Deadline(k.deadline)}
	var task []irs.TaskOption
	if k.yields > 0 {
		task = append(task, irs.YieldsEvery(k.yields))
	}
	if slices.Contains(c.words, "elastic") {
		task = append(task, irs.Elastic())
	}
	for _, word := range c.words[3:] {
		if option, ok := graphOptions[word]; ok {
			graph = append(graph, option)
		}
	}
	for range c.number(c.option("n", "1")) {
		g := irs.NewGraph(k.name, k.period, graph...)
		g.Compute("work", c.duration(cost), k.call, task...)
		app, err := st.s.Admit(g)
		if err != nil {
			require.ErrorIs(c, err, irs.ErrRejected)
			st.print("refused after %d", len(k.apps))
			break
		}
		k.apps = append(k.apps, app)
		go app.Run(context.Background()) //nolint:errcheck // report shows a graph that has ended
		st.m.Settle()
	}
	st.casts = append(st.casts, k)
}

func (st *stage) trace(d time.Duration) {
	st.m.Slices()
	time.Sleep(d)
	millis := func(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
	for _, s := range st.m.Slices() {
		note := ""
		if s.Normal {
			note = " (normal)"
		}
		st.print("%8.3f %8.3f  cpu %d  %s%s", millis(s.From), millis(s.To), s.CPU, s.Label, note)
	}
}

func (st *stage) realTime(cpu int, d time.Duration) {
	const steps = 100 // in a second
	var totals []time.Duration
	var most time.Duration
	for i := range int(d * steps / time.Second) {
		totals = append(totals, st.m.RealTimeOn(cpu))
		most = max(most, totals[i]-totals[max(0, i-steps)])
		time.Sleep(time.Second / steps)
	}
	st.print("%.0f %%", 100*most.Seconds())
}

// A cast is the graphs that go by one name, and what their functions do.
type cast struct {
	m                        *sim.Machine
	name                     string
	period, deadline, yields time.Duration
	apps                     []*irs.App

	mu            sync.Mutex
	uses          time.Duration
	spike, blocks temporary
	kept, lost    int64
	worst         time.Duration
	over          bool
}

// A temporary is a time that holds for some calls.
type temporary struct {
	length time.Duration
	calls  int
}

func (t *temporary) take(otherwise time.Duration) time.Duration {
	if t.calls == 0 {
		return otherwise
	}
	t.calls--
	return t.length
}

func (k *cast) locked(fn func()) {
	k.mu.Lock()
	defer k.mu.Unlock()
	fn()
}

func (k *cast) use(d time.Duration, calls int) {
	k.locked(func() {
		if calls == 0 {
			k.uses = d
		}
		k.spike = temporary{d, calls}
	})
}

func (k *cast) block(d time.Duration, calls int) { k.locked(func() { k.blocks = temporary{d, calls} }) }

// end has the calls in progress return soon.
func (k *cast) end() { k.locked(func() { k.over = true }) }

func (k *cast) call(j *irs.Job) error {
	var work, sleep time.Duration
	var over bool
	k.locked(func() { work, sleep, k.lost = k.spike.take(k.uses), k.blocks.take(0), k.lost+j.Skipped() })
	if sleep > 0 {
		k.m.Block(sleep)
	}
	step := 100 * time.Millisecond
	if k.yields > 0 {
		step = k.yields
	}
	for ; work > 0 && !over; work -= step {
		k.m.ComputeAs(k.name, min(work, step))
		if k.yields > 0 && work > step {
			j.Yield()
		}
		k.locked(func() { over = k.over })
	}
	response := time.Since(j.Release())
	k.locked(func() {
		k.worst = max(k.worst, response)
		if response > k.deadline {
			k.lost++
		} else {
			k.kept++
		}
	})
	return nil
}

func (k *cast) report() (line string) {
	k.locked(func() {
		line = fmt.Sprintf("%s: %d kept, %d lost, longest response %v", k.name, k.kept, k.lost, k.worst.Round(10*time.Microsecond))
		k.kept, k.lost, k.worst = 0, 0, 0
	})
	for _, app := range k.apps {
		if state := app.Stats().State; state != irs.StateReserved {
			return line + ", " + string(state)
		}
	}
	return line
}
