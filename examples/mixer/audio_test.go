package main

import (
	"math"
	"math/cmplx"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

const amplitude = 4096 // as in ffmpeg's tones

// tonePacket is the nth packet of a tone.
func tonePacket(hertz float64, source uint32, n int) []byte {
	p := rtp.Packet{Header: rtp.Header{Version: 2, SSRC: source, SequenceNumber: uint16(n), Timestamp: uint32(n * frameSize)}}
	for i := range frameSize {
		p.Payload = append(p.Payload, toMuLaw(int32(amplitude*math.Sin(2*math.Pi*hertz*float64(n*frameSize+i)/sampleRate))))
	}
	packet, _ := p.Marshal()
	return packet
}

// heard has a character for each frame of µ-law: # if the tone is in it, and . if not.
func heard(audio []byte, hertz float64) (marks string) {
	for ; len(audio) >= frameSize; audio = audio[frameSize:] {
		var sum complex128
		for i, code := range audio[:frameSize] {
			sum += cmplx.Rect(float64(fromMuLaw[code]), 2*math.Pi*hertz*float64(i)/sampleRate)
		}
		if 2*cmplx.Abs(sum)/float64(frameSize) > amplitude/2 {
			marks += "#"
		} else {
			marks += "."
		}
	}
	return marks
}

func TestMuLawRoundTripsAndClips(t *testing.T) {
	for code, sample := range fromMuLaw {
		assert.Equal(t, sample, fromMuLaw[toMuLaw(int32(sample))], "code %d", code)
	}
	assert.EqualValues(t, 32124, fromMuLaw[toMuLaw(1e6)])
	assert.EqualValues(t, -32124, fromMuLaw[toMuLaw(-1e6)])
}

func TestJitterBufferReordersAndBoundsItsDelay(t *testing.T) {
	var b jitterBuffer
	var f frame
	put := func(n int) { b.put(1, uint32((n-2)*frameSize), tonePacket(400, 1, 0)[headerSize:], fromMuLaw) } // wraps
	for _, n := range []int{0, 3, 1} {
		put(n)
	}
	var played []bool
	for range 8 {
		played = append(played, b.take(&f) && f != silence)
	}
	assert.Equal(t, []bool{false, false, false, true, true, false, true, false}, played)

	for n := 5; n < 1000; n++ { // a sender whose clock is twice as fast
		put(2 * n)
		put(2*n + 1)
		require.True(t, b.take(&f))
		require.LessOrEqual(t, int32(b.end-b.next), int32(maxDelay))
	}
}

func TestCallerAllocatesNothing(t *testing.T) {
	c, packet, buf, n := newCaller(newRoom()), tonePacket(400, 1, 0), make([]byte, packetSize), int64(0)
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		n++
		c.receive(packet)
		c.mix(c.room.opened.Add(time.Duration(n)*frameTime), n, buf)
	}))
}

func FuzzReceive(f *testing.F) {
	f.Add(tonePacket(400, 1, 0), tonePacket(400, 1, 1<<24))
	f.Add([]byte{0x80, 200, 0, 6}, append(tonePacket(400, 2, 0), make([]byte, 1<<16)...))
	f.Fuzz(func(t *testing.T, a, b []byte) {
		c := newCaller(newRoom())
		c.receive(a)
		c.receive(b)
		assert.Len(t, c.mix(time.Now(), 0, make([]byte, packetSize)), packetSize)
	})
}

// A phone is the far end of a call in virtual time.
type phone struct {
	mouth net.Conn
	audio []byte
}

func dial(t *testing.T, b *bridge) *phone {
	mouth, in := net.Pipe()
	out, ear := net.Pipe()
	_, err := b.join("phone", in, out)
	require.NoError(t, err)
	t.Cleanup(func() { _ = ear.Close() })
	p := &phone{mouth: mouth}
	go func() {
		var last, packet rtp.Packet
		for buf := make([]byte, maxPacket); ; last = packet {
			n, err := ear.Read(buf)
			if err != nil || !assert.NoError(t, packet.Unmarshal(buf[:n])) {
				return
			}
			if p.audio != nil {
				assert.Equal(t, last.SequenceNumber+1, packet.SequenceNumber)
				assert.Equal(t, last.Timestamp+uint32(frameSize), packet.Timestamp)
			}
			p.audio = append(p.audio, packet.Payload...)
		}
	}()
	return p
}

// say sends a tone in bursts of two packets.
func (p *phone) say(hertz float64, source uint32, length time.Duration) {
	for n := 0; n < int(length/frameTime); n += 2 {
		next := time.After(2 * frameTime)
		_, _ = p.mouth.Write(tonePacket(hertz, source, n))
		_, _ = p.mouth.Write(tonePacket(hertz, source, n+1))
		<-next
	}
}

func TestMixHasNoGapWhileACallerIsAway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, err := irs.New(schedulerConfig(1e8))
		require.NoError(t, err)
		b := newBridge(s)
		steady, fickle, listener := dial(t, b), dial(t, b), dial(t, b)
		go steady.say(400, 1, 6*time.Second)
		fickle.say(1000, 2, time.Second)
		_, _ = fickle.mouth.Write([]byte("not RTP"))
		time.Sleep(2 * time.Second)
		fickle.say(1000, 3, time.Second)
		time.Sleep(3 * time.Second)
		require.NoError(t, s.Close())
		synctest.Wait()

		assert.Regexp(t, `^\.{1,8}#{300}\.+$`, heard(listener.audio, 400))
		assert.Regexp(t, `^\.{1,8}#{50}\.{99,101}#{50}\.+$`, heard(listener.audio, 1000))
		assert.Contains(t, heard(steady.audio, 1000), "#")
		assert.NotContains(t, heard(steady.audio, 400), "#", "a caller does not hear itself")
	})
}
