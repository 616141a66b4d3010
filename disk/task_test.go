package disk

import (
	"bytes"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/sched/schedtest"
)

func TestCopyIsExact(t *testing.T) {
	for _, p := range []Profile{{}, serial, parallel} {
		s := newScheduler(t, p)
		for _, size := range []int{511, 4096, 9375, 70001} {
			want := noise(1, 20*size+size/3)
			in, out := create(t, want, os.O_RDONLY), create(t, nil, os.O_WRONLY)
			reader := must(must(s.Open(in)).Reader(size, false))
			writer := must(must(s.Open(out)).Writer(size, false))
			data := make([]byte, size)
			for ended := false; !ended; {
				read := run(reader, data)
				if ended = read.Err != nil; ended {
					require.Equal(t, io.EOF, read.Err)
				}
				written := run(writer, data[:read.N])
				require.NoError(t, written.Err)
				require.Equal(t, read.N, written.N)
			}
			require.Equal(t, want, contents(out))
		}
	}
}

func TestContract(t *testing.T) {
	for name, p := range map[string]Profile{"serial": serial, "parallel": parallel} {
		s, dir := newScheduler(t, p), t.TempDir()
		t.Run(name+" reader", func(t *testing.T) {
			f := must(s.Open(createIn(t, dir, noise(1, 100_000), os.O_RDONLY)))
			schedtest.Run(t, func(*testing.T) (sched.Task, []byte) {
				return must(f.Reader(9375, true)), make([]byte, 9375)
			})
		})
		t.Run(name+" writer", func(t *testing.T) {
			f := must(s.Open(create(t, nil, os.O_WRONLY)))
			schedtest.Run(t, func(*testing.T) (sched.Task, []byte) {
				return must(f.Writer(9375, false)), noise(2, 9375)
			})
		})
	}
}

func offset(f *os.File) int64 { return must(f.Seek(0, io.SeekCurrent)) }

func TestEndComesWithTheLastBytes(t *testing.T) {
	s := newScheduler(t, serial)
	for _, size := range []int{0, 1, 4096, 9374, 9375, 40_000} {
		want := noise(1, size)
		for _, room := range []int{max(size, 1), size + 1, size + 50_000} {
			in := create(t, want, os.O_RDONLY)
			reader, data := must(must(s.Open(in)).Reader(room, false)), make([]byte, room)
			got := run(reader, data)
			require.Equal(t, io.EOF, got.Err)
			require.Equal(t, want, data[:got.N])
			require.EqualValues(t, size, offset(in))

			again := run(reader, data)
			require.Equal(t, io.EOF, again.Err)
			require.Zero(t, again.N)
			require.EqualValues(t, size, offset(in))
		}
	}
}

func TestReaderFollowsSeeksAndGrowth(t *testing.T) {
	want := noise(1, 30_000)
	in := create(t, want[:20_000], os.O_RDWR)
	must(in.Seek(777, io.SeekStart))
	reader, data := must(must(newScheduler(t, serial).Open(in)).Reader(1000, false)), make([]byte, 1000)
	expect := func(from int) {
		t.Helper()
		require.NoError(t, run(reader, data).Err)
		require.Equal(t, want[from:from+1000], data)
	}
	expect(777)
	expect(1777)
	must(in.Seek(5, io.SeekStart))
	expect(5)
	must(in.Seek(0, io.SeekEnd))
	require.Equal(t, io.EOF, run(reader, data).Err)
	must(in.WriteAt(want[20_000:], 20_000))
	expect(20_000)
}

func TestLoop(t *testing.T) {
	s := newScheduler(t, serial)
	for _, length := range []int{1, 7, 4096, 9375, 20_001} {
		for _, size := range []int{4096, 9375, 50_000} {
			clip, m := noise(1, length), new(fake)
			reader := must(m.open(t, s, create(t, clip, os.O_RDONLY)).Reader(size, true))
			endless, data := bytes.Repeat(clip, 8*size/length+1), make([]byte, size)
			for i := range 8 {
				got := run(reader, data)
				require.NoError(t, got.Err)
				require.Equal(t, endless[i*size:][:size], data[:got.N], "file of %d, request %d of %d", length, i, size)
				require.LessOrEqual(t, len(m.taken()), size/minPiece+3, "a short file is not read over and over")
			}
		}
	}
	empty := must(must(s.Open(create(t, nil, os.O_RDONLY))).Reader(10, true))
	assert.Equal(t, io.EOF, run(empty, make([]byte, 10)).Err)
}

// checkRecords has several writers share out, and expects every record whole and
// each writer's in order.
func checkRecords(t *testing.T, s *Scheduler, out ...*os.File) {
	const size, rounds = 20_001, 15
	var writers sync.WaitGroup
	for w, f := range out {
		writer := must(must(s.Open(f)).Writer(size, false))
		writers.Go(func() {
			for i := range rounds {
				assert.NoError(t, run(writer, bytes.Repeat([]byte{byte(1 + w*rounds + i)}, size)).Err)
			}
		})
	}
	writers.Wait()
	next := make([]int, len(out))
	for record := range slices.Chunk(contents(out[0]), size) {
		require.Equal(t, size, bytes.Count(record, record[:1]))
		w, i := int(record[0]-1)/rounds, int(record[0]-1)%rounds
		require.Equal(t, next[w], i)
		next[w]++
	}
	require.Equal(t, slices.Repeat([]int{rounds}, len(out)), next)
}

func TestWritersShareAnOffset(t *testing.T) {
	out := create(t, nil, os.O_WRONLY)
	checkRecords(t, newScheduler(t, parallel), out, out, out)
}

func TestEmptyWriteCompletesAtOnce(t *testing.T) {
	writer := must(must(newScheduler(t, serial).Open(create(t, nil, os.O_WRONLY))).Writer(10, true))
	done := false
	writer.Start(sched.Request{Done: func() { done = true }})
	assert.True(t, done)
	assert.Equal(t, sched.Result{}, writer.Finish())
}

func TestCost(t *testing.T) {
	const us = time.Microsecond
	s := newScheduler(t, Profile{
		ReadLatency: 100 * us, ReadBandwidth: 4096e3 * 16, // 62.5 µs a block, 16 blocks a piece
		WriteLatency: 300 * us, WriteBandwidth: 4096e3 * 8, // 125 µs a block, 8 blocks a piece
		SyncLatency: 5000 * us,
	})
	f := new(fake).open(t, s, create(t, nil, os.O_RDWR))
	device := must(f.Reader(1, false)).Resource()
	assert.Less(t, device.LeastDelay(), 4000*us)
	for name, c := range map[string]struct {
		task sched.Task
		want float64
	}{
		"read":            {must(f.Reader(8192, false)), 100 + 125},
		"small read":      {must(f.Reader(1, false)), 100 + 62.5/4},
		"split read":      {must(f.Reader(64*4096, false)), 4*100 + 4000},
		"read ahead":      {stream(must(f.Reader(8192, false)), ms), 100/8. + 125},
		"write":           {must(f.Writer(8192, false)), 300/4. + 250},
		"unaligned write": {must(f.Writer(2048, false)), 300/16. + 62.5},
		"durable write":   {must(f.Writer(8192, true)), 300 + 250 + 5000},
	} {
		assert.InDelta(t, c.want, float64(c.task.Cost())/float64(us), 0.1, name)
	}
	assert.Greater(t, device.LeastDelay(), 5000*us, "a sync can now be in flight")
}

func TestBadTasksAreRefused(t *testing.T) {
	s := newScheduler(t, serial)
	in, out := must(s.Open(create(t, nil, os.O_RDONLY))), must(s.Open(create(t, nil, os.O_WRONLY)))
	refusal := func(_ sched.Task, err error) error { return err }
	for text, err := range map[string]error{
		"not open for writing": refusal(in.Writer(1, false)),
		"not open for reading": refusal(out.Reader(1, false)),
		"size 0":               refusal(in.Reader(0, false)),
		"size -1":              refusal(out.Writer(-1, false)),
		"size 1073741825":      refusal(in.Reader(maxSize+1, false)),
	} {
		assert.ErrorIs(t, err, fs.ErrInvalid)
		assert.ErrorContains(t, err, text)
	}
	reader := must(in.Reader(1, false))
	require.NoError(t, in.Close())
	assert.ErrorIs(t, refusal(in.Reader(1, false)), sched.ErrClosed)
	assert.ErrorIs(t, run(reader, make([]byte, 1)).Err, sched.ErrClosed)
}

func TestCanceledWriteLeavesLaterOnesAlone(t *testing.T) {
	s, g, out := newScheduler(t, parallel), newGate(t), create(t, nil, os.O_WRONLY)
	const size = 2 * maxPiece
	quitter := must((&fake{before: g.hook}).open(t, s, out).Writer(size, false))
	canceled := begin(quitter, sched.Request{Unreserved: true, Data: noise(1, size)})
	await(g.arrived)

	writer, want := must(must(s.Open(out)).Writer(size, false)), noise(2, 2*size)
	require.NoError(t, run(writer, want[:size]).Err)
	quitter.Cancel()
	g.open()
	require.ErrorIs(t, canceled().Err, sched.ErrCanceled)
	require.NoError(t, run(writer, want[size:]).Err)
	assert.True(t, bytes.Equal(want, contents(out)[size:]))
}

func TestFollowerTakesWhatIsThere(t *testing.T) {
	want, in := noise(1, 30_000), create(t, nil, os.O_RDWR)
	follower, data := must(must(newScheduler(t, parallel).Open(in)).Follower(10_000)), make([]byte, 10_000)
	written, read := 0, 0
	for _, grow := range []int{0, 1, 0, 4095, 10_000, 15_000, 0, 0, 904} {
		written += must(in.WriteAt(want[written:][:grow], int64(written)))
		got := run(follower, data)
		require.NoError(t, got.Err)
		require.Equal(t, want[read:min(written, read+len(data))], data[:got.N])
		read += got.N
	}
	assert.Equal(t, len(want), read)
}

func TestFollowerStartsOverInATruncatedFile(t *testing.T) {
	for _, remote := range []bool{false, true} {
		in, data := create(t, nil, os.O_RDWR), make([]byte, 100)
		follower := must((&fake{remote: remote}).open(t, newScheduler(t, parallel), in).Follower(len(data)))
		take := func(content string) string {
			require.NoError(t, os.WriteFile(in.Name(), []byte(content), 0o600))
			got := run(follower, data)
			require.NoError(t, got.Err)
			return string(data[:got.N])
		}
		assert.Equal(t, "one.one.one.", take("one.one.one."))
		assert.Equal(t, "two.", take("two."))
		assert.Equal(t, "three.four.", take("two.three.four."))
		assert.Empty(t, take(""))
		assert.Equal(t, "five.six.seven.eight.", take("five.six.seven.eight."))
		must(in.Seek(25, io.SeekStart))
		assert.Empty(t, take("five.six.seven.eight."), "a seek past the end is no truncation")
		assert.Equal(t, ".", take("five.six.seven.eight.nine."))
	}
}

func TestCostCountsOverlap(t *testing.T) {
	const us = time.Microsecond
	p := Profile{ReadLatency: 400 * us, ReadBandwidth: 4096e5, Depth: 16, ReadIOPS: 20_000, WriteIOPS: 1e6} // 10 µs a block
	f := new(fake).open(t, newScheduler(t, p), create(t, nil, os.O_RDWR))
	piece := f.dev.model.Load().costs[opRead].piece
	for name, c := range map[string]struct {
		task sched.Task
		want float64
	}{
		"a block":                     {must(f.Reader(4096, false)), 50},
		"three blocks":                {must(f.Reader(3*4096, false)), 70},
		"pieces wait for one another": {must(f.Reader(2*piece, false)), 40 + 400 + float64(2*piece/4096*10)},
		"a durable write":             {must(f.Writer(4096, true)), 400/16 + 10 + 800},
	} {
		assert.InDelta(t, c.want, float64(c.task.Cost())/float64(us), 0.1, name)
	}
	assert.Greater(t, f.dev.LeastDelay(), 2*(400-40)*us, "the rest of the latency is a delay")
}
