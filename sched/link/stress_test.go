package link

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/sched"
)

// moveAll moves data in requests of random size, and cancels some of them.
func moveAll(task *Task, data []byte, seed uint64, cancels bool) error {
	random := rand.New(rand.NewPCG(seed, 0))
	for len(data) > 0 {
		result := start(task, data[:min(len(data), 1+random.IntN(task.endpoint.Size))])
		if cancels && random.IntN(2) == 0 {
			for range random.IntN(20) {
				runtime.Gosched()
			}
			task.Cancel()
		}
		r := <-result
		if r.Err != nil && !errors.Is(r.Err, sched.ErrCanceled) {
			return r.Err
		}
		data = data[r.N:]
	}
	return nil
}

func TestRandomCancelsKeepTheStreamExact(t *testing.T) {
	eachStream(t, func(f fixture, w io.WriteCloser, r io.ReadCloser) {
		f = setUp(f.TB, 100e6)
		for seed := range uint64(2) {
			sent, got := noise(2<<20), make([]byte, 2<<20)
			writer, reader := f.writer(w, 300_000), f.reader(r, 300_000, seed == 0)
			_, relayed := writer.port.(*relayWriter) // which cannot always tell how far a write got
			done := make(chan error, 2)
			go func() { done <- moveAll(writer, sent, seed, !relayed) }()
			go func() { done <- moveAll(reader, got, seed+2, true) }()
			require.NoError(f, errors.Join(await(f, done), await(f, done)))
			require.True(f, bytes.Equal(sent, got))
		}
	})
}

// Small requests are served by the caller and by the link's thread in turns.
func TestPollsTimeoutsAndWatchesKeepTheStreamExact(t *testing.T) {
	eachStream(t, func(f fixture, w io.WriteCloser, r io.ReadCloser) {
		for seed, e := range []Endpoint{{Poll: true}, {Timeout: 20 * time.Microsecond, Fill: true}, {Packets: 3}, {Timeout: 1}} {
			e.Reader, e.Size = r, 700
			sent, got := noise(100_000), make([]byte, 100_000)
			writer, reader := f.writer(w, 500), f.task(e)
			written := make(chan error, 1)
			go func() { written <- moveAll(writer, sent, uint64(seed), false) }()
			random := rand.New(rand.NewPCG(uint64(seed), 1))
			for rest := got; len(rest) > 0; {
				if random.IntN(3) == 0 {
					ready := make(chan struct{})
					if reader.Watch(func() { close(ready) }); random.IntN(2) == 0 {
						await(f, ready)
					}
				}
				result := startPackets(reader, rest[:min(len(rest), 1+random.IntN(e.Size))], make([]int, 3))
				if random.IntN(4) == 0 {
					reader.Cancel()
				}
				outcome := await(f, result)
				if err := outcome.Err; !errors.Is(err, sched.ErrCanceled) && !errors.Is(err, os.ErrDeadlineExceeded) {
					require.NoError(f, err)
				}
				rest = rest[outcome.N:]
			}
			require.NoError(f, await(f, written))
			require.True(f, bytes.Equal(sent, got), "%+v", e)
			reader.Close()
		}
	})
}

func TestIdleTaskIsSmall(t *testing.T) {
	const tasks, size = 1000, 64 << 10
	heap := func() int {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int(m.HeapAlloc)
	}
	f, data, before := setUp(t), make([]byte, size), heap()
	for range tasks {
		f.write(f.writer(&counting{}, size), data)
	}
	assert.Less(t, (heap()-before)/tasks, 3<<10)
}

type counting struct{ bytes int }

func (c *counting) Write(p []byte) (int, error) {
	c.bytes += len(p)
	return len(p), nil
}

func TestManyStuckCallsAreAbandonedTogether(t *testing.T) {
	f, release := setUp(t), make(chan struct{})
	defer close(release)
	var entered sync.WaitGroup
	results := make([]<-chan sched.Result, 1000) // one at a time would count as a hang
	for i := range results {
		entered.Add(1)
		results[i] = start(f.writer(writerFunc(func(p []byte) (int, error) {
			entered.Done()
			<-release
			return len(p), nil
		}), 1), []byte{0})
	}
	entered.Wait()
	go f.Close()
	all := make(chan struct{})
	go func() {
		defer close(all)
		for _, result := range results {
			assert.ErrorIs(t, (<-result).Err, sched.ErrClosed)
		}
	}()
	await(t, all)
}
