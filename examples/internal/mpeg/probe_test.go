package mpeg

import (
	"bytes"
	"io/fs"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestProbeMeasuresTheRate(t *testing.T) {
	video := embedded(t)
	info := mustProbe(t, video)
	assert.InDelta(t, len(video)/4, info.ByteRate, 1)
	assert.Equal(t, (len(video)+79)/80, info.BytesPer(50*time.Millisecond))
	assert.False(t, info.Program || info.Audio)

	program := packetise(video, 2, 100)
	info = mustProbe(t, program)
	assert.InDelta(t, len(program)/4, info.ByteRate, 1)
	assert.InDelta(t, len(video)*8/4, info.VideoBitRate, 1)
	assert.True(t, info.Program && info.Audio)
	assert.Equal(t, 1, info.Version, "the video's version, not the packets'")
}

func TestProbeCountsFields(t *testing.T) {
	data := new(builder).mpeg2().fields(pictureI, pictureP).header2(pictureP, "11", "1").rows().frame(pictureP).done()
	assert.Equal(t, (2+3+2)*20*time.Millisecond, mustProbe(t, data).Duration)
}

// A longFile repeats one stream for its first half, and another for its second.
type longFile struct {
	halves [2][]byte
	size   int64
	read   int
}

func (f *longFile) ReadAt(p []byte, offset int64) (int, error) {
	half := f.halves[2*offset/f.size]
	for n := 0; n < len(p); {
		n += copy(p[n:], half[(offset+int64(n))%int64(len(half)):])
	}
	f.read += len(p)
	return len(p), nil
}

func TestProbeSamplesALongFile(t *testing.T) {
	busy := embedded(t)
	quiet, _ := apply(t, busy, Options{Name: "lowpass", Coefficients: 1})
	f := &longFile{halves: [2][]byte{packetise(quiet, 1, 2000), packetise(busy, 1, 2000)}, size: 20 << 30}
	seconds := 4 * (float64(f.size/2)/float64(len(f.halves[0])) + float64(f.size/2)/float64(len(f.halves[1])))

	info, err := Probe(f, f.size)
	require.NoError(t, err)
	assert.InEpsilon(t, seconds, info.Duration.Seconds(), 0.02)
	assert.InEpsilon(t, float64(f.size)/seconds, info.ByteRate, 0.02)
	assert.LessOrEqual(t, f.read, 16<<20+paddingBlock)
}

func TestProbeNamesWhatItRefuses(t *testing.T) {
	noise := make([]byte, 100_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	for want, data := range map[string][]byte{
		"empty":                             nil,
		"text":                              []byte(strings.Repeat("G", 5000)),
		"in an unknown format":              noise,
		"without a single readable picture": embedded(t)[:20],
		"program stream without MPEG":       packetise(noise, 2, 2000),
		"MP4":                               append([]byte("\x00\x00\x00\x18ftyp"), embedded(t)...),
		"GXF":                               append([]byte("\x00\x00\x00\x00\x01\xbc"), embedded(t)...),
		"WTV":                               append([]byte("\xb7\xd8\x00\x20\x37\x49"), embedded(t)...),
		"RealMedia":                         []byte(".RMF\x00\x00\x00\x12"),
		"transport stream":                  bytes.Repeat(append([]byte{0x47}, embedded(t)[:187]...), 20)[50:],
	} {
		_, err := probe(data)
		assert.ErrorIs(t, err, ErrUnsupported, want)
		assert.ErrorContains(t, err, want)
	}
}

func TestProbeReportsReadErrors(t *testing.T) {
	f, err := os.Open("doc.go")
	require.NoError(t, err)
	require.NoError(t, f.Close())
	_, err = Probe(f, 100)
	assert.ErrorIs(t, err, fs.ErrClosed)
}
