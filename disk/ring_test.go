package disk

import (
	"bytes"
	"io"
	"math/rand/v2"
	"os"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	xfer "github.com/goirs/go-irs/internal/transfer"
)

// Two streams share a file's offset, while the program seeks, rewrites, truncates and extends it, and the
// device is slow or fails. Each request must return what read(2) would have.
func TestRingsMatchASequentialModel(t *testing.T) {
	var requests, fromMemory int
	for seed := range uint64(40) {
		synctest.Test(t, func(t *testing.T) {
			random, device := rand.New(rand.NewPCG(seed, 0)), rand.New(rand.NewPCG(seed, 1))
			size, loop := 1+random.IntN(1<<(8+random.IntN(8))), seed%2 == 0
			model, at := noise(seed, 1+random.IntN(60*size)), 0
			raw, m := create(t, model, os.O_RDWR), &fake{sector: 512 << random.IntN(4)}
			m.after = func(c call) error { // so a refill can hold old bytes, and end after they have changed
				m.mu.Lock()
				delay, fails := time.Duration(device.IntN(4)/3*device.IntN(200))*ms, len(c.data) > size+2*m.sector && device.IntN(20) == 0
				m.mu.Unlock()
				time.Sleep(delay)
				if fails {
					return syscall.EIO
				}
				return nil
			}
			f := m.open(t, newScheduler(t, parallel), raw)
			streams, data := []streaming{stream(must(f.Reader(size, loop)), 100*ms), stream(must(f.Reader(size, loop)), 100*ms)}, make([]byte, size)
			for period := range 200 {
				switch random.IntN(100) {
				case 0, 1, 2:
					at = random.IntN(len(model) + 2)
					must(raw.Seek(int64(at), io.SeekStart))
				case 3:
					model = noise(uint64(period), len(model))
					must(raw.WriteAt(model, 0))
					m.rewrites.Add(1)
				case 4:
					model = model[:1+random.IntN(len(model))]
					require.NoError(t, raw.Truncate(int64(len(model))))
				case 5:
					more := noise(uint64(period), random.IntN(60*size))
					must(raw.WriteAt(more, int64(len(model))))
					model = append(model, more...)
				}
				var want []byte
				for len(want) < size && (loop || at < len(model)) {
					if at >= len(model) {
						at = 0
					}
					n := min(size-len(want), len(model)-at)
					want, at = append(want, model[at:at+n]...), at+n
				}
				s, start := streams[period%2*int(seed/2%2)], time.Now()
				got := run(s, data)
				require.True(t, bytes.Equal(want, data[:got.N]), "seed %d, period %d: %v", seed, period, got.Err)
				require.Equal(t, !loop && at >= len(model), got.Err != nil)
				require.EqualValues(t, at, offset(raw))
				if fill, _ := s.Buffered(); fill > 0 && time.Since(start) == 0 {
					fromMemory++
				}
				requests++
				time.Sleep(100 * ms)
			}
		})
	}
	assert.Greater(t, fromMemory, requests/4, "the rings had a part in it")
}

func TestShortLoopIsReadOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := new(fake)
		s := stream(must(m.open(t, newScheduler(t, parallel), create(t, noise(1, 20_001), os.O_RDONLY)).Reader(999, true)), 20*ms)
		m.taken()
		for range 100 {
			require.NoError(t, run(s, make([]byte, 999)).Err)
		}
		assert.Empty(t, m.taken())
	})
}

func TestChangingFileIsReadThroughThePageCache(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, raw := new(fake), create(t, noise(1, 1<<20), os.O_RDWR|os.O_APPEND)
		s := stream(must(m.open(t, newScheduler(t, parallel), raw).Reader(1000, false)), 20*ms)
		m.taken()
		for period := range 100 {
			if period%5 == 0 {
				must(raw.Write([]byte{1}))
				must(raw.Seek(int64(period)*1000, io.SeekStart))
			}
			require.NoError(t, run(s, make([]byte, 1000)).Err)
			time.Sleep(20 * ms)
		}
		for _, c := range m.taken() {
			require.False(t, c.direct, "nothing is loaded that the next write would spoil")
		}
	})
}

func TestRingsStayWithinTheirLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, raw := must(New(Config{Profile: solidState, ReadAhead: 1 << 20})), create(t, noise(1, 1<<20), os.O_RDONLY)
		defer s.Close()
		open := func() (*File, streaming, error) {
			f := new(fake).open(t, s, raw)
			r := must(f.Reader(16<<10, false)).(streaming)
			return f, r, r.SetPeriod(20 * ms)
		}
		first, with, err := open()
		require.NoError(t, err)
		_, _, err = open()
		require.NoError(t, err)
		_, without, err := open()
		require.ErrorIs(t, err, xfer.ErrNoMemory)
		assert.ErrorContains(t, err, "needs 512 KiB, and others have 1024 of 1024 KiB: close some, or raise ReadAhead")
		assert.Greater(t, without.Cost(), with.Cost())
		assert.Equal(t, 16<<10, run(without, make([]byte, 16<<10)).N, "it works all the same")

		require.NoError(t, first.Close())
		_, _, err = open()
		assert.NoError(t, err)
	})
}

func TestReadAheadCanBeSwitchedOff(t *testing.T) {
	s := must(New(Config{Profile: solidState, ReadAhead: -1}))
	defer s.Close()
	_, size := stream(must(new(fake).open(t, s, create(t, noise(1, 99), os.O_RDONLY)).Reader(9, false)), ms).Buffered()
	assert.Zero(t, size)
}

func TestWriteBackErrorReachesTheTaskOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		failures := 1
		m := &fake{before: func(c call) error {
			time.Sleep(ms)
			if c.name == "write back" && failures > 0 {
				failures--
				return syscall.EIO
			}
			return nil
		}}
		writer := must(m.open(t, newScheduler(t, parallel), create(t, nil, os.O_WRONLY)).Writer(1000, false))
		var errs []error
		for range 100 {
			got := run(writer, noise(1, 1000))
			require.Equal(t, 1000, got.N)
			if got.Err != nil {
				errs = append(errs, got.Err)
			}
			time.Sleep(20 * ms)
		}
		require.Len(t, errs, 1)
		assert.ErrorIs(t, errs[0], syscall.EIO)
	})
}

func TestWriteBackCoversScatteredWrites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, raw, random := new(fake), create(t, nil, os.O_WRONLY), rand.New(rand.NewPCG(1, 2))
		writer := must(m.open(t, newScheduler(t, parallel), raw).Writer(3*minPiece, false))
		for range 50 {
			at := must(raw.Seek(random.Int64N(1<<30)&^4095, io.SeekStart))
			require.NoError(t, run(writer, noise(1, 3*minPiece)).Err)
			synctest.Wait()
			calls := m.taken()
			require.Len(t, calls, 4)
			for i, c := range calls[1:] {
				require.Equal(t, call{name: "write back", off: at + int64(i*minPiece), length: minPiece}, c)
			}
		}
	})
}

func TestStreamsDoNotAllocate(t *testing.T) {
	s, m := newScheduler(t, solidState), &quiet{}
	in := new(fake).open(t, s, create(t, noise(1, 1<<20), os.O_RDONLY))
	m.medium, in.medium = in.medium.(*fake).medium, m
	reader, done := stream(must(in.Reader(9375, true)), time.Minute), make(chan struct{}, 1)
	r := soon(make([]byte, 9375))
	r.Done = func() { done <- struct{}{} }
	period := func() {
		reader.Start(r)
		<-done
	}
	assert.Zero(t, usualAllocations(func() {
		for range 2 * batchRequests {
			period()
		}
	}))
}

// quiet is a medium that plays O_DIRECT, and keeps no record.
type quiet struct{ medium }

func (m *quiet) readAt(p []byte, off int64, _ bool) (int, error) {
	return m.medium.readAt(p, off, false)
}

func (m *quiet) version() (version, error) { return version{size: 1 << 20}, nil }
