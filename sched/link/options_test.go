package link

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/transfer"
	"github.com/goirs/go-irs/sched"
)

func (f fixture) task(e Endpoint) *Task {
	f.Helper()
	e.Link = Default
	task, err := f.Open(e)
	require.NoError(f, err)
	return task
}

func startPackets(task *Task, data []byte, ends []int) <-chan sched.Result {
	result := make(chan sched.Result, 1)
	task.Start(sched.Request{Deadline: time.Now().Add(time.Minute), Data: data, Packets: ends, Done: func() { result <- task.Finish() }})
	return result
}

func (f fixture) writePackets(task *Task, packets ...string) {
	f.Helper()
	var data []byte
	var ends []int
	for _, p := range packets {
		data = append(data, p...)
		ends = append(ends, len(data))
	}
	r := await(f, startPackets(task, data, ends))
	require.NoError(f, r.Err)
	require.Equal(f, len(data), r.N)
}

func (f fixture) readPackets(task *Task) (packets []string) {
	f.Helper()
	data, ends, from := make([]byte, task.endpoint.Size), make([]int, task.endpoint.Packets), 0
	r := await(f, startPackets(task, data, ends))
	require.NoError(f, r.Err)
	for _, end := range ends[:r.Packets] {
		packets, from = append(packets, string(data[from:end])), end
	}
	require.Equal(f, r.N, from)
	return packets
}

// bubble runs a test in virtual time.
func bubble(t *testing.T, bandwidth float64, test func(f fixture)) {
	synctest.Test(t, func(t *testing.T) { test(setUp(t, bandwidth)) })
}

func TestOptionsThatMakeNoSenseAreRefused(t *testing.T) {
	f, r, w := setUp(t), strings.NewReader(""), io.Discard
	for want, e := range map[string]Endpoint{
		"a task for each":  {Reader: r, Writer: w},
		"nil":              {},
		"are for reads":    {Writer: w, Poll: true},
		"is for writes":    {Reader: r, Average: 1},
		"Poll or Timeout":  {Reader: r, Poll: true, Timeout: 1},
		"Fill or Packets":  {Reader: r, Fill: true, Packets: 1},
		"is negative":      {Reader: r, Timeout: -1},
		"Packets are out":  {Reader: r, Packets: -1},
		"Average of 9 byt": {Writer: w, Average: 9},
	} {
		e.Size = 8
		_, err := f.Open(e)
		assert.ErrorContains(t, err, want)
	}
	task := f.task(Endpoint{Writer: w, Size: 8, Packets: 2})
	for _, ends := range [][]int{{1, 2, 3}, {2, 1}, {-1}, {9}} {
		assert.ErrorContains(t, await(t, startPackets(task, make([]byte, 8), ends)).Err, "Packets")
	}
}

func TestPollTakesWhatIsThere(t *testing.T) {
	eachStream(t, func(f fixture, w io.WriteCloser, r io.ReadCloser) {
		task := f.task(Endpoint{Reader: r, Size: 4, Poll: true})
		f.expect(task, "", "")
		go func() {
			_, _ = io.WriteString(w, "0123456789")
			_ = w.Close()
		}()
		var got string
		var err error
		for began := time.Now(); err == nil && time.Since(began) < hang; time.Sleep(time.Millisecond) {
			var text string
			text, err = f.read(task)
			got += text
		}
		assert.Equal(f, "0123456789", got)
		assert.Same(f, io.EOF, err)
	})
}

func TestPollThroughARelayKeepsUp(t *testing.T) {
	bubble(t, 1e9, func(f fixture) {
		r, w := io.Pipe()
		defer w.Close()
		go func() { _, _ = io.WriteString(w, "first") }()
		task := f.task(Endpoint{Reader: r, Size: 8, Poll: true})
		f.expect(task, "first", "")
		for _, text := range []string{"ab", "cd", "ef"} {
			_, _ = io.WriteString(w, text)
		}
		synctest.Wait()
		f.expect(task, "abcdef", "")

		_, _ = io.WriteString(w, "left")
		synctest.Wait()
		task.Close()
		assert.Equal(f, 4, task.Unread())
	})
}

func TestClosedTaskReadsNoMore(t *testing.T) {
	eachStream(t, func(f fixture, w io.WriteCloser, r io.ReadCloser) {
		task := f.task(Endpoint{Reader: r, Size: 4, Poll: true})
		f.expect(task, "")
		task.Close()
		go func() { _, _ = io.WriteString(w, "mine") }()
		assert.Equal(f, "mine", string(await(f, collect(r, 4))))
	})
}

func TestReadTimesOutAndGoesOn(t *testing.T) {
	eachStream(t, func(f fixture, w io.WriteCloser, r io.ReadCloser) {
		task := f.task(Endpoint{Reader: r, Size: 4, Fill: true, Timeout: 5 * time.Millisecond})
		_, err := f.read(task)
		require.ErrorIs(f, err, os.ErrDeadlineExceeded)
		go func() { _, _ = io.WriteString(w, "012345") }()
		var got string
		for began := time.Now(); len(got) < 6 && time.Since(began) < hang; {
			text, err := f.read(task)
			got += text
			require.Equal(f, len(text) < 4, errors.Is(err, os.ErrDeadlineExceeded))
		}
		assert.Equal(f, "012345", got)
	})
}

func TestTimeoutCountsOnlyWaitingForThePeer(t *testing.T) {
	bubble(t, 1e6, func(f fixture) {
		began := time.Now()
		f.write(f.task(Endpoint{Writer: new(bytes.Buffer), Size: 1e6, Timeout: time.Millisecond}), make([]byte, 1e6))
		assert.InDelta(f, time.Second, time.Since(began), 2e6)

		a, b := connect(f, "net.Pipe")
		go func() { // a trickle cannot keep a request alive
			for _, err := b.Write([]byte{0}); err == nil; _, err = b.Write([]byte{0}) {
				time.Sleep(30 * time.Millisecond)
			}
		}()
		time.Sleep(time.Second)
		began = time.Now()
		text, err := f.read(f.task(Endpoint{Reader: a, Size: 100, Fill: true, Timeout: 100 * time.Millisecond}))
		assert.ErrorIs(f, err, os.ErrDeadlineExceeded)
		assert.Len(f, text, 4)
		assert.Equal(f, 100*time.Millisecond, time.Since(began))
		_ = a.Close()
		time.Sleep(time.Second)
	})
}

func TestWriteThatTimedOutPartWayStaysFailed(t *testing.T) {
	eachStream(t, func(f fixture, w io.WriteCloser, r io.ReadCloser) {
		task := f.task(Endpoint{Writer: w, Size: flood, Timeout: 100 * time.Millisecond})
		first := collect(r, 1)
		for data, began := make([]byte, flood), time.Now(); ; time.Sleep(time.Millisecond) {
			require.ErrorIs(f, f.run(task, data).Err, os.ErrDeadlineExceeded)
			if len(first) > 0 { // on a slow machine, the first may have timed out whole
				break
			}
			require.Less(f, time.Since(began), hang)
		}
		go func() { _, _ = io.Copy(io.Discard, r) }()
		for range 3 {
			result := f.run(task, []byte("next"))
			assert.ErrorIs(f, result.Err, os.ErrDeadlineExceeded)
			assert.Zero(f, result.N)
		}
	})
}

func TestWriteThatTimedOutWholeGoesOn(t *testing.T) {
	bubble(t, 1e9, func(f fixture) {
		a, b := connect(f, "net.Pipe")
		r, w := io.Pipe() // has no deadlines, so its first write arrives late
		for _, c := range []struct {
			w    io.Writer
			r    io.Reader
			want string
		}{{a, b, "new"}, {w, r, "oldnew"}} {
			task := f.task(Endpoint{Writer: c.w, Size: 3, Timeout: time.Millisecond})
			for range 3 {
				require.ErrorIs(f, f.run(task, []byte("old")).Err, os.ErrDeadlineExceeded)
				time.Sleep(time.Second)
			}
			got := collect(c.r, len(c.want))
			f.write(task, []byte("new"))
			assert.Equal(f, c.want, string(await(f, got)))
		}
	})
}

func TestPacketsKeepTheirBoundaries(t *testing.T) {
	eachDatagramSocket(t, func(f fixture, w, r net.Conn) {
		writer, reader := f.task(Endpoint{Writer: w, Size: 100_000, Packets: 8}), f.task(Endpoint{Reader: r, Size: 4000, Packets: 3})
		want := []string{"a", "bb", string(noise(3000)), string(noise(2000)), "ccc", "dddd", "e"}
		f.writePackets(writer, append([]string{""}, want...)...)
		var got []string
		for len(got) < len(want) {
			packets := f.readPackets(reader)
			require.NotEmpty(f, packets)
			got = append(got, packets...)
		}
		assert.Equal(f, want, got)
	})
}

func TestPacketsAreCallsAndArePaced(t *testing.T) {
	bubble(t, 1e6, func(f fixture) {
		var sizes []int
		var times []time.Duration
		began := time.Now()
		task := f.task(Endpoint{Size: 10_000, Packets: 4, Writer: writerFunc(func(p []byte) (int, error) {
			sizes, times = append(sizes, len(p)), append(times, time.Since(began))
			return len(p), nil
		})})
		f.writePackets(task, string(noise(1000)), string(noise(1000)), string(noise(5000)), "x")
		assert.Equal(f, []int{1000, 1000, 5000, 1}, sizes)
		assert.Equal(f, time.Millisecond, times[1])
		assert.InDelta(f, 7*time.Millisecond, times[3], 1.5e6)

		a, b := connect(f, "net.Pipe")
		reader := f.task(Endpoint{Reader: b, Size: 8, Packets: 2, Poll: true})
		assert.Empty(f, f.readPackets(reader))
		go send(f, a, "a", "bb", "ccc")
		for _, want := range [][]string{{"a", "bb"}, {"ccc"}, nil} {
			time.Sleep(time.Second)
			assert.Equal(f, want, f.readPackets(reader))
		}
	})
}

func TestLongDatagramFailsOneRequest(t *testing.T) {
	eachDatagramSocket(t, func(f fixture, w, r net.Conn) {
		send(f, w, "far too long", "short")
		task := f.reader(r, 8, false)
		_, err := f.read(task)
		require.Error(f, err)
		f.expect(task, "short")
	})
}

func TestWatchReportsInputOnce(t *testing.T) {
	eachStream(t, func(f fixture, w io.WriteCloser, r io.ReadCloser) {
		task, calls := f.reader(r, 4, false), make(chan struct{}, 10)
		ready := func() { calls <- struct{}{} }
		for _, text := range []string{"ab", "cd"} {
			task.Watch(ready)
			f.settle()
			require.Empty(f, calls)
			go func() { _, _ = io.WriteString(w, text) }()
			await(f, calls)
			f.expect(task, text)
		}
		task.Watch(ready)
		require.NoError(f, w.Close())
		await(f, calls)
		_, err := f.read(task)
		assert.Same(f, io.EOF, err)
		assert.Empty(f, calls)
	})
}

func TestWatchSharesASocketAndSeesItClosed(t *testing.T) {
	f, calls := setUp(t), make(chan int, 10)
	w, r := connect(t, "udp")
	tasks := []*Task{f.reader(r, 4, false), f.reader(r, 4, false), f.reader(r, 4, false)}
	for i, task := range tasks {
		task.Watch(func() { calls <- i })
	}
	tasks[1].Watch(nil)
	send(t, w, "a", "b", "c")
	assert.ElementsMatch(t, []int{0, 2}, []int{await(t, calls), await(t, calls)})

	_, quiet := connect(t, "udp")
	f.reader(quiet, 4, false).Watch(func() { calls <- 3 })
	require.NoError(t, quiet.Close())
	assert.Equal(t, 3, await(t, calls))
}

func TestChainOfRequestsDoesNotNest(t *testing.T) {
	f, done := setUp(t), make(chan struct{})
	task, left := f.writer(io.Discard, 1), 1000
	var depth atomic.Int32
	r := sched.Request{Data: []byte{0}}
	r.Done = func() {
		defer depth.Add(-1)
		assert.LessOrEqual(t, depth.Add(1), int32(2))
		if left--; left == 0 {
			close(done)
		} else {
			task.Start(r)
		}
	}
	task.Start(r)
	await(t, done)
}

func TestStuckCallsAreBounded(t *testing.T) {
	bubble(t, 1e9, func(f fixture) {
		release := make(chan struct{})
		stuck := writerFunc(func(p []byte) (int, error) { <-release; return len(p), nil })
		for range maxAbandoned {
			task := f.task(Endpoint{Writer: stuck, Size: 1, Timeout: time.Millisecond})
			f.run(task, []byte{0})
			task.Close()
		}
		_, err := f.Writer("", stuck, 1)
		require.ErrorContains(f, err, "have not returned")
		f.write(f.writer(io.Discard, 1), []byte{0})
		close(release)
		synctest.Wait()
		f.write(f.writer(stuck, 1), []byte{0})
	})
}

func TestStalledWriteResumes(t *testing.T) {
	eachStream(t, func(f fixture, w io.WriteCloser, r io.ReadCloser) {
		task, sent := f.task(Endpoint{Writer: w, Size: flood, Timeout: ms, Resumes: true}), noise(flood)
		result := f.run(task, sent)
		require.ErrorIs(f, result.Err, transfer.ErrStalled)
		got := collect(r, flood)
		for rest := sent[result.N:]; len(rest) > 0; rest = rest[result.N:] {
			result = f.run(task, rest)
			require.True(f, result.Err == nil || errors.Is(result.Err, transfer.ErrStalled), result.Err)
		}
		assert.True(f, bytes.Equal(sent, await(f, got)))
	})
}
