package disk

import (
	"io"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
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
