package irs_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

func TestFileReachesSocketExactly(t *testing.T) {
	inBothModes(t, func(t *testing.T, cfg irs.Config) {
		s := open(t, cfg)
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		defer listener.Close()
		for _, size := range []int{0, 1, 9375, 2 * 9375, 3*9375 + 17} {
			conn, err := net.Dial("tcp", listener.Addr().String())
			require.NoError(t, err)
			peer, err := listener.Accept()
			require.NoError(t, err)

			data := randomBytes(size)
			app := admit(t, s, pipeline(fileWith(t, data), conn, 9375))
			require.NoError(t, app.Run(t.Context()))
			assert.EqualValues(t, (size+9374)/9375, app.Stats().Periods, "periods for %d bytes", size)
			require.NoError(t, errors.Join(app.Close(), conn.Close()))

			got, err := io.ReadAll(peer)
			require.NoError(t, errors.Join(err, peer.Close()))
			assert.True(t, bytes.Equal(data, got), "%d bytes came as %d", size, len(got))
		}
	})
}

func TestFilesAreUsedFromTheirOffsets(t *testing.T) {
	data := randomBytes(20000)
	src, dst := fileWith(t, data), fileWith(t, nil)
	_, err := src.Seek(123, io.SeekStart)
	require.NoError(t, err)
	_, err = dst.WriteString("header")
	require.NoError(t, err)

	require.NoError(t, admit(t, open(t, irs.Config{}), pipeline(src, dst, 9375)).Run(t.Context()))
	_, err = dst.WriteString("trailer")
	require.NoError(t, err)

	got, err := os.ReadFile(dst.Name())
	require.NoError(t, err)
	assert.True(t, "header"+string(data[123:])+"trailer" == string(got))
}

func TestBestEffortIOSharesTheDisk(t *testing.T) {
	s, got := open(t, irs.Config{}), make([]byte, 3)
	file, err := s.Open(fileWith(t, []byte("abcde")))
	require.NoError(t, err)
	_, err = file.ReadAt(got, 1)
	require.NoError(t, err)
	assert.Equal(t, "bcd", string(got))

	_, err = s.Open(nil)
	require.Error(t, err)
	require.NoError(t, s.Close())
	_, err = file.ReadAt(got, 1)
	assert.ErrorIs(t, err, irs.ErrClosed)
}

func TestLoopAndSeek(t *testing.T) {
	src, got := fileWith(t, []byte("abcde")), new(bytes.Buffer)
	app := admit(t, open(t, irs.Config{}), pipeline(src, got, 3, irs.Loop()))
	for range 3 {
		require.NoError(t, app.Exec(t.Context()))
	}
	_, err := src.Seek(1, io.SeekStart)
	require.NoError(t, err)
	require.NoError(t, app.Exec(t.Context()))
	assert.Equal(t, "abc"+"dea"+"bcd"+"bcd", got.String())
}

func TestExecReportsEOFAfterTheLastBytes(t *testing.T) {
	got := new(bytes.Buffer)
	app := admit(t, open(t, irs.Config{}), pipeline(iotest.OneByteReader(strings.NewReader("abcde")), got, 3, irs.Fill()))
	for _, want := range []string{"abc", "abcde"} {
		require.NoError(t, app.Exec(t.Context()))
		assert.Equal(t, want, got.String())
	}
	assert.Equal(t, io.EOF, app.Exec(t.Context()))
	assert.Equal(t, io.EOF, app.Exec(t.Context()))
	assert.NoError(t, app.Run(t.Context()))
	assert.Equal(t, irs.StateEnded, app.Stats().State)
}

func TestComputeEOFKeepsWhatItWrote(t *testing.T) {
	for _, last := range []string{"", "end"} {
		out, got, childRuns := irs.NewBuffer(8), new(bytes.Buffer), 0
		g := irs.NewGraph("g", 5*ms)
		texts := []string{"a", "b", last}
		produce := g.Compute("produce", 100*us, func(*irs.Job) error {
			_, err := out.Write([]byte(texts[0]))
			if texts = texts[1:]; len(texts) == 0 {
				return io.EOF
			}
			return err
		})
		g.Depend(g.Write("send", got, out), produce)
		g.Depend(g.Compute("count", 100*us, func(*irs.Job) error { childRuns++; return nil }), produce)
		require.NoError(t, admit(t, open(t, irs.Config{}), g).Run(t.Context()))
		assert.Equal(t, "ab"+last, got.String())
		assert.Equal(t, 2+min(1, len(last)), childRuns)
	}
}

// inPlace returns what read → fn → write, on one buffer of two bytes, makes of src.
func inPlace(t *testing.T, src io.Reader, fn func(*irs.Job, *irs.Buffer) error, readOpts ...irs.TaskOption) (string, error) {
	buf, got := irs.NewBuffer(2), new(bytes.Buffer)
	g := irs.NewGraph("g", 10*ms)
	work := g.Compute("work", 100*us, func(j *irs.Job) error { return fn(j, buf) })
	g.Depend(work, g.Read("load", src, buf, readOpts...))
	g.Depend(g.Write("send", got, buf), work)
	err := admit(t, open(t, irs.Config{}), g).Run(t.Context())
	return got.String(), err
}

func shout(b *irs.Buffer) { copy(b.Bytes(), bytes.ToUpper(b.Bytes())) }

func TestComputeEOFKeepsTheEndOfItsInput(t *testing.T) {
	for _, text := range []string{"", "a", "abcd", "abcde"} {
		got, err := inPlace(t, fileWith(t, []byte(text)), func(_ *irs.Job, b *irs.Buffer) error {
			if shout(b); b.EOF() {
				return io.EOF
			}
			return nil
		}, irs.Drain())
		require.NoError(t, err)
		assert.Equal(t, strings.ToUpper(text), got)
	}
}

func TestComputeEOFSendsNothingUnprocessed(t *testing.T) {
	got, err := inPlace(t, fileWith(t, []byte("aabbccdd")), func(_ *irs.Job, b *irs.Buffer) error {
		if b.Bytes()[0] == 'c' {
			return io.EOF
		}
		shout(b)
		return nil
	})
	require.NoError(t, err)
	assert.Equal(t, "AABB", got)
}

func TestBytesThatComeWithAReadErrorAreStillProcessed(t *testing.T) {
	cause := errors.New("connection lost")
	for _, text := range []string{"ab", "abc"} {
		got, err := inPlace(t, io.MultiReader(strings.NewReader(text), iotest.ErrReader(cause)), func(j *irs.Job, b *irs.Buffer) error {
			time.Sleep(120 * ms) // longer than a failed period is given
			shout(b)
			return j.Context().Err()
		}, irs.Fill())
		require.ErrorIs(t, err, cause)
		assert.Equal(t, strings.ToUpper(text), got)
	}
}

func TestDrainRunsOnAfterInputEnds(t *testing.T) {
	in, out, got := irs.NewBuffer(4), irs.NewBuffer(1), new(bytes.Buffer)
	var held []byte
	g := irs.NewGraph("g", 5*ms)
	load := g.Read("load", fileWith(t, []byte("abcdefgh")), in, irs.Drain())
	trickle := g.Compute("trickle", 100*us, func(*irs.Job) error {
		if held = append(held, in.Bytes()...); len(held) == 0 && in.EOF() {
			return io.EOF
		}
		_, err := out.Write(held[:1])
		held = held[1:]
		return err
	})
	g.Depend(trickle, load)
	g.Depend(g.Write("send", got, out), trickle)
	require.NoError(t, admit(t, open(t, irs.Config{}), g).Run(t.Context()))
	assert.Equal(t, "abcdefgh", got.String())
}

func TestJoinGetsBytesThatWereReadBesideAnEndedInput(t *testing.T) {
	a, b := irs.NewBuffer(2), irs.NewBuffer(2)
	var got []string
	g := irs.NewGraph("g", 5*ms)
	g.Depend(g.Compute("mix", 100*us, func(*irs.Job) error {
		got = append(got, fmt.Sprintf("%s|%s", a.Bytes(), b.Bytes()))
		return nil
	}), g.Read("a", strings.NewReader("aa"), a), g.Read("b", strings.NewReader("bbBBcc"), b))
	require.NoError(t, admit(t, open(t, irs.Config{}), g).Run(t.Context()))
	assert.Equal(t, []string{"aa|bb", "|BB"}, got)
}

// Each branch can finish only while the other is in progress.
func TestForkOverlapsOnDifferentResources(t *testing.T) {
	inBothModes(t, func(t *testing.T, cfg irs.Config) {
		r, w := io.Pipe()
		in, joined := irs.NewBuffer(8), ""
		g := irs.NewGraph("g", 10*ms)
		fork := g.Compute("fork", 100*us, nothing)
		feed := g.Compute("feed", ms, func(*irs.Job) error { _, err := w.Write([]byte("hello")); return err })
		take := g.Read("take", r, in)
		g.Depend(feed, fork)
		g.Depend(take, fork)
		g.Depend(g.Compute("join", 100*us, func(*irs.Job) error { joined = string(in.Bytes()); return nil }), feed, take)
		require.NoError(t, admit(t, open(t, cfg), g).Exec(t.Context()))
		assert.Equal(t, "hello", joined)
	})
}

func TestBufferBetweenComputeTasksIsEmptiedToo(t *testing.T) {
	s, between := open(t, irs.Config{}), irs.NewBuffer(4)
	for range 2 { // the second graph inherits the buffer
		var seen []string
		g := irs.NewGraph("g", 5*ms)
		first := g.Compute("first", 100*us, times(3, func(*irs.Job) error {
			seen = append(seen, string(between.Bytes()))
			_, err := between.Write([]byte("abc"))
			return err
		}))
		g.Depend(g.Compute("second", 100*us, func(*irs.Job) error {
			seen = append(seen, string(between.Bytes()))
			return nil
		}), first)
		app := admit(t, s, g)
		require.NoError(t, errors.Join(app.Run(t.Context()), app.Close()))
		assert.Equal(t, []string{"", "abc", "", "abc", "", "abc"}, seen)
	}
}

func TestBufferNeverTruncates(t *testing.T) {
	b := irs.NewBuffer(4)
	_, err := b.Write([]byte("abc"))
	require.NoError(t, err)
	n, err := b.Write([]byte("de"))
	assert.Zero(t, n)
	require.ErrorIs(t, err, io.ErrShortBuffer)
	assert.Equal(t, "abc", string(b.Bytes()))
}

func TestFailureEndsOnlyItsOwnGraph(t *testing.T) {
	cause := errors.New("sensor unplugged")
	inBothModes(t, func(t *testing.T, cfg irs.Config) {
		s := open(t, cfg)
		bystander := admit(t, s, single("bystander", 10*ms, 100*us, nothing))
		for want, fn := range map[string]func(*irs.Job) error{
			"sensor unplugged":             func(*irs.Job) error { return cause },
			"(?s)panic: sensor.*flow_test": func(*irs.Job) error { panic(cause) },
			"(?s)Goexit.*flow_test":        func(*irs.Job) error { runtime.Goexit(); return nil },
		} {
			for range 6 { // more than the core has workers to begin with
				g := irs.NewGraph("failing", 5*ms)
				g.Depend(g.Compute("child", 100*us, func(*irs.Job) error {
					t.Error("the child of a failed task ran")
					return nil
				}), g.Compute("culprit", 100*us, fn))
				app := admit(t, s, g)
				err := app.Run(t.Context())
				require.ErrorContains(t, err, `graph "failing": task "culprit"`)
				assert.Regexp(t, want, err.Error())
				assert.Equal(t, strings.Contains(want, "sensor"), errors.Is(err, cause))
				assert.Equal(t, err, app.Exec(t.Context()), "the end is for good")
				require.NoError(t, app.Close())
			}
			require.NoError(t, bystander.Exec(t.Context()))
		}
	})
}

func TestFailureDoesNotWaitForAStalledBranch(t *testing.T) {
	cause := errors.New("no")
	r, w := io.Pipe()
	defer w.Close()
	g := irs.NewGraph("g", 10*ms)
	g.Read("stalled", r, irs.NewBuffer(1))
	g.Compute("patient", 100*us, func(j *irs.Job) error { <-j.Context().Done(); return j.Context().Err() })
	g.Compute("failing", 100*us, func(*irs.Job) error { return cause })
	require.ErrorIs(t, await(t, start(t.Context(), admit(t, open(t, irs.Config{}), g))), cause)
}

func TestJobTimesFollowThePlan(t *testing.T) {
	const period, jitter = 1001 * time.Second / 120000, 2 * ms
	var releases, deadlines, starts []time.Time
	g := irs.NewGraph("g", period)
	g.Compute("work", 100*us, times(5, func(j *irs.Job) error {
		releases, deadlines, starts = append(releases, j.Release()), append(deadlines, j.Deadline()), append(starts, time.Now())
		return nil
	}), irs.Jitter(jitter))
	app := admit(t, open(t, irs.Config{}), g)
	require.NoError(t, app.Run(t.Context()))
	require.Len(t, releases, 5)
	for i, release := range releases {
		assert.Zero(t, release.Sub(releases[0])%period)
		assert.Equal(t, app.Stats().Tasks[0].End, deadlines[i].Sub(release))
		assert.LessOrEqual(t, deadlines[i].Sub(starts[i]), jitter)
	}
}
