package link

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/sched"
)

func TestBytesArriveExactly(t *testing.T) {
	eachStream(t, func(f fixture, w io.WriteCloser, r io.ReadCloser) {
		const size = 1<<20 + 7
		writer, reader := f.writer(w, size), f.reader(r, size, true)
		for _, n := range []int{1, size, 70_000} {
			sent, got := noise(n), make([]byte, n)
			read := start(reader, got)
			f.write(writer, sent)
			require.NoError(f, await(f, read).Err)
			require.True(f, bytes.Equal(sent, got))
		}
	})
}

func TestReadTakesWhatIsThereAndFillWaits(t *testing.T) {
	eachStream(t, func(f fixture, w io.WriteCloser, r io.ReadCloser) {
		writer := f.writer(w, 10)
		written := start(writer, []byte("abc"))
		text, err := f.read(f.reader(r, 10, false))
		require.NoError(f, errors.Join(err, await(f, written).Err))
		assert.Equal(f, "abc", text)

		data := make([]byte, 10)
		read := start(f.reader(r, 10, true), data)
		f.write(writer, []byte("de"))
		f.settle()
		f.write(writer, []byte("fg"))
		require.NoError(f, w.Close())
		result := await(f, read)
		assert.Equal(f, "defg", string(data[:result.N]))
		assert.Same(f, io.EOF, result.Err)
	})
}

func TestReadIsNotCutToAChunk(t *testing.T) {
	f := setUp(t, 4e6)
	sent := string(noise(9000))
	for _, src := range []io.Reader{strings.NewReader(sent), bytes.NewBufferString(sent)} {
		task := f.reader(src, 10_000, false)
		text, err := f.read(task)
		require.NoError(t, err)
		assert.Equal(t, sent, text)
		text, err = f.read(task)
		assert.Empty(t, text)
		assert.Same(t, io.EOF, err)
	}
}

func TestBandwidthIsEnforced(t *testing.T) {
	eachStream(t, func(f fixture, w io.WriteCloser, r io.ReadCloser) {
		f = setUp(f.TB, 4e6)
		got, began := make([]byte, 80_000), time.Now()
		read := start(f.reader(r, len(got), true), got)
		f.write(f.writer(w, len(got)), noise(len(got)))
		result := await(f, read)
		assert.GreaterOrEqual(f, time.Since(began), 39*time.Millisecond, "both directions, less the last chunk")
		assert.Equal(f, 20*time.Millisecond, result.Used)
	})
}

func TestRequestsEndInDeadlineOrder(t *testing.T) {
	f := setUp(t, 4e6)
	order := make(chan int, 5)
	var starts []func()
	for _, i := range []int{3, 0, 4, 1, 2} {
		task, deadline := f.writer(io.Discard, 5000), time.Now().Add(time.Duration(i+1)*time.Hour)
		starts = append(starts, func() {
			task.Start(sched.Request{Deadline: deadline, Data: make([]byte, 5000), Done: func() { order <- i }})
		})
	}
	f.together(func() {
		for _, start := range starts {
			start()
		}
	})
	for i := range 5 {
		assert.Equal(t, i, await(t, order))
	}
}

// The bulk would take minutes, so a test that ends has overtaken it.
func TestUrgentAndUnreservedRequestsGetPastBulk(t *testing.T) {
	eachStream(t, func(f fixture, w io.WriteCloser, r io.ReadCloser) {
		f = setUp(f.TB, 1e6)
		bulk, task := f.writer(io.Discard, 200e6), f.writer(w, 1000)
		bulk.Start(sched.Request{Deadline: time.Now().Add(time.Hour), Data: make([]byte, 200e6), Done: func() {}})
		got, done := collect(r, 2000), make(chan struct{})
		f.write(task, noise(1000))
		task.Start(sched.Request{Unreserved: true, Data: noise(1000), Done: func() { close(done) }})
		await(f, done)
		assert.Len(f, await(f, got), 2000)
		bulk.Close()
		assert.ErrorIs(f, bulk.Finish().Err, sched.ErrClosed)
	})
}

func TestSlowClientStallsOnlyItself(t *testing.T) {
	sent := noise(flood)
	eachStream(t, func(f fixture, w io.WriteCloser, r io.ReadCloser) {
		slow := f.writer(w, flood)
		stalled := start(slow, sent)
		a, b := connect(f, "tcp")
		got, healthy := collect(b, 100*1000), f.writer(a, 1000)
		for range 100 {
			f.write(healthy, sent[:1000])
		}
		assert.Len(f, await(f, got), 100*1000)
		require.Empty(f, stalled)

		assert.True(f, bytes.Equal(sent, await(f, collect(r, flood))), "the stream is whole after the stall")
		result := await(f, stalled)
		require.NoError(f, result.Err)
		assert.Equal(f, slow.Cost(), result.Used, "waiting is not use")
	})
}

func TestStalledWriteEnds(t *testing.T) {
	data := make([]byte, flood)
	stall := func(f fixture, w io.Writer, r io.Reader) (*Task, <-chan sched.Result) {
		task := f.writer(w, flood)
		result := start(task, data)
		await(f, collect(r, 1))
		f.settle()
		return task, result
	}
	t.Run("on Cancel", func(t *testing.T) {
		eachStream(t, func(f fixture, w io.WriteCloser, r io.ReadCloser) {
			task, result := stall(f, w, r)
			task.Cancel()
			assert.ErrorIs(f, await(f, result).Err, sched.ErrCanceled)
		})
	})
	t.Run("on Close", func(t *testing.T) {
		eachStream(t, func(f fixture, w io.WriteCloser, r io.ReadCloser) {
			task, result := stall(f, w, r)
			task.Close()
			require.Len(f, result, 1)
			assert.ErrorIs(f, (<-result).Err, sched.ErrClosed)
		})
	})
	t.Run("when the peer vanishes", func(t *testing.T) {
		eachStream(t, func(f fixture, w io.WriteCloser, r io.ReadCloser) {
			_, result := stall(f, w, r)
			require.NoError(f, r.Close())
			assert.Error(f, await(f, result).Err)
		})
	})
	t.Run("when its owner closes the connection", func(t *testing.T) {
		f := setUp(t)
		a, b := connect(t, "tcp")
		_, result := stall(f, a, b)
		require.NoError(t, a.Close())
		r := await(t, result)
		assert.ErrorIs(t, r.Err, net.ErrClosed)
		assert.Len(t, await(t, collect(b, flood)), r.N-1, "the peer gets what was reported, and then the end")
	})
}

func TestWaitingReadEndsWhenItsOwnerCloses(t *testing.T) {
	eachStream(t, func(f fixture, _ io.WriteCloser, r io.ReadCloser) {
		result := start(f.reader(r, 1, false), make([]byte, 1))
		f.settle()
		require.NoError(f, r.Close())
		err := await(f, result).Err
		assert.True(f, errors.Is(err, net.ErrClosed) || errors.Is(err, os.ErrClosed) || errors.Is(err, io.ErrClosedPipe), err)
	})
}

func TestCanceledReadLosesNothing(t *testing.T) {
	eachStream(t, func(f fixture, w io.WriteCloser, r io.ReadCloser) {
		reader, writer, data := f.reader(r, 6, true), f.writer(w, 3), make([]byte, 6)
		read := start(reader, data)
		f.write(writer, []byte("abc"))
		f.settle()
		reader.Cancel()
		first := await(f, read)
		require.ErrorIs(f, first.Err, sched.ErrCanceled)

		read = start(reader, data[first.N:])
		f.write(writer, []byte("def"))
		require.NoError(f, await(f, read).Err)
		assert.Equal(f, "abcdef", string(data))
	})
}

func TestReaderAndWriterShareASocket(t *testing.T) {
	f := setUp(t)
	a, b := connect(t, "tcp")
	sent, got := noise(flood), make([]byte, flood)
	read, written := start(f.reader(a, flood, true), got), start(f.writer(a, flood), sent)
	f.settle() // both wait on one descriptor
	go func() { _, _ = io.Copy(b, b) }()
	require.NoError(t, errors.Join(await(t, written).Err, await(t, read).Err))
	assert.True(t, bytes.Equal(sent, got))
}

func TestWritersOnOneStreamDoNotInterleave(t *testing.T) {
	eachStream(t, func(f fixture, w io.WriteCloser, r io.ReadCloser) {
		const size, writers = 1 << 20, 4
		var results []<-chan sched.Result
		for i := range writers {
			task, err := f.Writer([]string{Default, "fast"}[i%2], w, size)
			require.NoError(f, err)
			results = append(results, start(task, bytes.Repeat([]byte{byte(i)}, size)))
		}
		got := await(f, collect(r, writers*size))
		for i, result := range results {
			require.NoError(f, await(f, result).Err)
			message := got[i*size:][:size]
			assert.Equal(f, size, bytes.Count(message, message[:1]))
		}
	})
}

func TestTurnsGoByDeadlineAndCanBeGivenUp(t *testing.T) {
	f := setUp(t)
	a, b := connect(t, "net.Pipe")
	first := start(f.writer(a, 3), []byte("one"))
	quitter := f.writer(a, 3)
	second, third := start(quitter, []byte("two")), start(f.writer(a, 3), []byte("end"))
	f.settle()
	quitter.Cancel()
	assert.Equal(t, sched.Result{Err: sched.ErrCanceled}, await(t, second))
	f.writer(a, 3).Start(sched.Request{Deadline: time.Now().Add(hang), Data: []byte("now"), Done: func() {}})
	f.settle()
	assert.Equal(t, "onenowend", string(await(t, collect(b, 9))))
	assert.NoError(t, errors.Join(await(t, first).Err, await(t, third).Err))
}
