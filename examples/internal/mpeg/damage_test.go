package mpeg

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A harm is a damaged copy of the opening.
type harm struct {
	name              string
	data              []byte
	damaged, pictures int64
}

func harms(t *testing.T) []harm {
	data := opening(t)
	at, groups := offsets(data, pictureCode), offsets(data, sequenceCode)
	const i, p, b, lastI = 10, 13, 14, 22 // indexes of pictures of these types
	const all = 34
	kinds, _ := pictures(data)
	require.Equal(t, "IPBI", string([]byte{kinds[i], kinds[p], kinds[b], kinds[lastI]}))
	zeros, junk := make([]byte, 64), bytes.Repeat([]byte{0xFF, 0, 0, 0x10}, 16)
	program := packetise(data, 1, 2000)
	packs := offsets(program, packCode)
	return []harm{
		{"junk in an I picture", overwrite(data, at[i]+900, junk...), 1, all},
		{"junk in a P picture", overwrite(data, at[p]+900, junk...), 1, all},
		{"zeros in a B picture", overwrite(data, at[b]+300, zeros...), 1, all},
		{"two places", overwrite(overwrite(data, at[i]+900, junk...), at[30]+300, junk...), 2, all},
		{"stray start code", overwrite(data, at[p]+900, 0, 0, 1, 0xB4), 1, all},
		{"stray user data", overwrite(data, at[p]+900, 0, 0, 1, userDataCode), 1, all},
		{"slice below the picture", overwrite(data, offsets(data, firstSliceCode)[p]+3, 99), 1, all},
		{"lost picture start code", overwrite(data, at[b], 0xAA, 0xAA), 1, all - 1},
		{"bad picture type", overwrite(data, at[b]+5, 0xFF), 1, all - 1},
		{"bad sequence header", overwrite(data, groups[2]+4, 0, 0), 1, all},
		{"junk in front", slices.Concat(junk, data), 1, all},
		{"junk behind", slices.Concat(data, []byte{0, 0, 1, sequenceEndCode}, junk), 1, all},
		{"cut in an I picture", data[:at[lastI]+100], 1, lastI + 1},
		{"cut in a P picture", data[:at[p]+900], 1, p + 1},
		{"cut in a B picture", data[:at[b]+300], 1, b + 1},
		{"cut after a picture header", data[:at[p]+9], 1, p + 1},
		{"cut in a picture header", data[:at[p]+6], 1, p},
		{"cut in a sequence header", data[:groups[1]+7], 1, i},
		{"lost start", data[1000:], 1, all - i},
		{"program: junk between packs", slices.Concat(program[:packs[9]], junk, program[packs[9]:]), 1, all},
		{"program: bad packet header", overwrite(program, packs[1]+18, 0x10), 1, all},
		{"program: lost start", program[1000:], 1, all - i},
		{"program: cut in a packet", program[:packs[1]+500], 1, 1},
	}
}

func TestDamageIsCountedAndPassedOver(t *testing.T) {
	for _, h := range harms(t) {
		t.Run(h.name, func(t *testing.T) {
			out, stats := apply(t, h.data, unchanged)
			assert.Equal(t, h.damaged, stats.Damaged)
			assert.Equal(t, h.pictures, stats.PicturesOut)
			_, again := apply(t, out, unchanged)
			assert.Zero(t, again.Damaged, "the output is whole")
		})
	}
}

func TestDamageStaysInItsPicture(t *testing.T) {
	data := opening(t)
	at := offsets(data, pictureCode)
	want, _ := apply(t, data, unchanged)
	got, _ := apply(t, overwrite(data, at[13]+900, make([]byte, 64)...), unchanged)
	assert.True(t, bytes.HasPrefix(got, want[:at[13]+800]))
	assert.True(t, bytes.HasSuffix(got, want[at[14]:]))
}

func TestMissingMPEG2SlicesAreCounted(t *testing.T) {
	data := new(builder).mpeg2().frame(pictureI).
		header2(pictureP, "11", "0").unit(firstSliceCode+1, "00100 0 1").
		frame(pictureP).header2(pictureP, "11", "0").slice("1").done()
	_, stats := apply(t, data, Options{Name: "drop", Drop: "b"})
	assert.EqualValues(t, 2, stats.Damaged)
}

// feed checks the bound; these streams do their best to break it.
func TestOutputStaysBounded(t *testing.T) {
	empty := new(builder).sequence(320, 240).picture(pictureI, 0).slice(grey).sequence(4095, 4095)
	for range 300 {
		empty.picture(pictureI, 0).picture(pictureP, 0)
	}
	_, stats := apply(t, empty.done(), unchanged)
	assert.EqualValues(t, 601, stats.PicturesOut, "each empty picture asks for a patch")

	// This editor turns the shortest coefficients into the longest.
	growing := new(builder).sequence(640, 16)
	for range 50 {
		growing.picture(pictureP, 0).slice(strings.Repeat("1 01 1010 10 10", 40))
	}
	data := growing.done()
	f := mustFilter(t, mustProbe(t, data), unchanged)
	f.video.recoder.editor = editFunc(func(m *macroblock) { m.blocks[0].list[0].level = 255 })
	_, err := feed(t, f, data, len(data))
	require.NoError(t, err)
	assert.Positive(t, f.Stats().Damaged)
}

func TestRandomDamage(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	video := embedded(t)[:16_000]
	for i := range 40 {
		data := slices.Clone(video)
		if i%3 > 0 {
			data = packetise(video, i%3, 300)
		}
		for range 1 + i {
			data[100+random.IntN(len(data)-100)] = byte(random.IntN(2) * random.IntN(256))
		}
		checkAnyInput(t, data, uint8(i), uint16(random.Uint32()))
	}
}

func FuzzFilter(f *testing.F) {
	video := embedded(f)
	at := offsets(video, pictureCode)
	short := slices.Concat(video[:300], video[at[1]:][:200], video[at[2]:][:200])
	mpeg2 := new(builder).mpeg2().fields(pictureI, pictureP).frame(pictureB).frame(pictureP).done()
	tiny := new(builder).sequence(32, 16).picture(pictureI, 0).slice(grey+grey).
		picture(pictureP, 1).slice("1 001 0010 011 1 01 01011 10 10").done()
	for _, seed := range [][]byte{short, tiny, mpeg2, packetise(tiny, 1, 20), packetise(mpeg2, 2, 50)} {
		for filter := range uint8(8) {
			f.Add(seed, filter, uint16(5))
		}
	}
	f.Fuzz(checkAnyInput)
}

// checkAnyInput checks what has to hold for any bytes at all.
func checkAnyInput(t *testing.T, data []byte, filter uint8, size uint16) {
	info, err := probe(data)
	o := Options{Name: Names()[1+filter%4], Mux: filter&4 != 0}
	if err == nil {
		_, err = NewFilter(info, o)
	}
	if err != nil {
		require.ErrorIs(t, err, ErrUnsupported)
		return
	}
	whole, pieces := mustFilter(t, info, o), mustFilter(t, info, o)
	room := func() int {
		if m := whole.video.mux; m != nil {
			return cap(whole.video.out.buf) + cap(m.out.buf)
		}
		return cap(whole.video.out.buf)
	}
	before := room()
	want, err := feed(t, whole, data, len(data))
	if err != nil {
		require.ErrorIs(t, err, ErrUnsupported)
		return
	}
	got, err := feed(t, pieces, data, 1+int(size))
	require.NoError(t, err)
	require.True(t, bytes.Equal(want, got), "the output depends on the pieces")
	require.Equal(t, whole.Stats(), pieces.Stats())
	require.Equal(t, before, room(), "the buffer grew")

	if whole.Stats().Damaged == 0 && info.Version == 1 {
		info.Program = o.Mux
		info.videoID = 0
		again := mustFilter(t, info, unchanged)
		_, err = feed(t, again, want, len(want))
		require.NoError(t, err)
		require.Zero(t, again.Stats().Damaged, "whole input gave damaged output")
	}
}
