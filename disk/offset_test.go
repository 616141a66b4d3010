package disk

import (
	"bytes"
	"io"
	"math/rand/v2"
	"os"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The program seeks before each of a request's system calls in turn. Either that request
// or the next must start from there. In real time, Close would report a stall as a stuck file.
func TestSeekAtEveryInstant(t *testing.T) { synctest.Test(t, seekAtEveryInstant) }

func seekAtEveryInstant(t *testing.T) {
	const length, size = 20_000, 9375
	clip := noise(1, length)
	endless := bytes.Repeat(clip, 3)
	raw, s := create(t, clip, os.O_RDONLY), newScheduler(t, serial)
	for _, loop := range []bool{false, true} {
		from := func(off int) []byte {
			if loop {
				return endless[off:][:size]
			}
			return clip[min(off, length):min(off+size, length)]
		}
		for _, start := range []int{0, 5000, length - size, 15_000, length} {
			for _, target := range []int{1, 7000, 19_000} {
				for instant := 0; ; instant++ {
					m := new(fake)
					f := m.open(t, s, raw)
					must(raw.Seek(int64(start), io.SeekStart))
					reader, first, second := must(f.Reader(size, loop)), make([]byte, size), make([]byte, size)
					calls := 0
					m.seeking = func() {
						if calls++; calls-1 == instant {
							must(raw.Seek(int64(target), io.SeekStart))
						}
					}
					m.before = func(call) error { m.seeking(); return nil }
					first = first[:run(reader, first).N]
					m.seeking, m.before = nil, nil
					second = second[:run(reader, second).N]
					require.NoError(t, f.Close())
					if calls <= instant {
						break
					}
					early := bytes.Equal(first, from(target)) && bytes.Equal(second, from(target+len(first)))
					late := bytes.Equal(first, from(start)) && bytes.Equal(second, from(target))
					require.True(t, early || late, "loop %v, at %d, seek to %d before call %d", loop, start, target, instant)
				}
			}
		}
	}
}

func TestSeekFromAnotherGoroutineIsNeverLost(t *testing.T) {
	const length, size = 20_000, 9375
	clip := noise(1, length)
	for _, loop := range []bool{false, true} {
		raw := create(t, clip, os.O_RDONLY)
		reader := must(must(newScheduler(t, parallel).Open(raw)).Reader(size, loop))
		for i := range 500 {
			target, first, second := 1+rand.IntN(length-100), make([]byte, size), make([]byte, size)
			wait := begin(reader, soon(first))
			for range i % 50 * 4 { // to meet the request at different points
				offset(raw)
			}
			must(raw.Seek(int64(target), io.SeekStart))
			wait()
			run(reader, second)
			want := clip[target:][:100]
			require.True(t, bytes.HasPrefix(first, want) || bytes.HasPrefix(second, want), "loop %v, seek %d", loop, i)
		}
	}
}

func TestReadersShareAnOffsetToTheEnd(t *testing.T) {
	const size, readers = 1000, 4
	s, clip := newScheduler(t, parallel), noise(1, 10*size+7)
	for range 50 {
		raw := create(t, clip, os.O_RDONLY)
		counts := make([]int, readers)
		var all sync.WaitGroup
		for i := range readers {
			reader := must(new(fake).open(t, s, raw).Reader(size, false))
			all.Go(func() {
				for data, ended := make([]byte, size), false; !ended; {
					got := run(reader, data)
					counts[i], ended = counts[i]+got.N, got.Err != nil
				}
			})
		}
		all.Wait()
		require.Equal(t, len(clip), counts[0]+counts[1]+counts[2]+counts[3])
		require.EqualValues(t, len(clip), offset(raw))
	}
}

func TestFileShrinksUnderAReader(t *testing.T) {
	clip, data := noise(1, 50_000), make([]byte, 1000)
	for _, loop := range []bool{false, true} {
		raw := create(t, clip, os.O_RDWR)
		reader := must(must(newScheduler(t, parallel).Open(raw)).Reader(len(data), loop))
		require.NoError(t, run(reader, data).Err)
		require.NoError(t, raw.Truncate(1600))
		got := run(reader, data)
		if loop {
			assert.Equal(t, append(bytes.Clone(clip[1000:1600]), clip[:400]...), data[:got.N])
			assert.EqualValues(t, 400, offset(raw))
		} else {
			assert.Equal(t, io.EOF, got.Err)
			assert.Equal(t, clip[1000:1600], data[:got.N])
			assert.EqualValues(t, 1600, offset(raw))
		}
	}
}

func TestFileThatClaimsToBeEmpty(t *testing.T) {
	raw, err := os.Open("/proc/version")
	if err != nil {
		t.Skipf("needs /proc: %v", err)
	}
	defer raw.Close()
	reader := must(must(newScheduler(t, serial).Open(raw)).Reader(10, false))
	var got []byte
	for data := make([]byte, 10); err == nil; {
		r := run(reader, data)
		got, err = append(got, data[:r.N]...), r.Err
	}
	assert.Equal(t, io.EOF, err)
	assert.Equal(t, contents(raw), got)
}
