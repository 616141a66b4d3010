package link

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/sched"
)

// moveAll moves data in requests of random size, and cancels some of them.
func moveAll(task *Task, data []byte, seed uint64, cancels bool) error {
	random := rand.New(rand.NewPCG(seed, 0))
	for len(data) > 0 {
		result := start(task, data[:min(len(data), 1+random.IntN(task.endpoint.size))])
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
