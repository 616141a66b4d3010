package main

import (
	"cmp"
	"math"
	"math/cmplx"
	"net"
	"net/netip"
	"runtime"
	"slices"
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
	c, datagram, buf, n := newCaller(newRoom()), tonePacket(400, 1, 0), make([]byte, maxMixSize), int64(0)
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		n++
		packet, _ := parse(datagram)
		c.receive(packet)
		c.mix(c.room.opened.Add(time.Duration(n)*frameTime), n, buf)
	}))
}

func FuzzReceive(f *testing.F) {
	f.Add(tonePacket(400, 1, 0), tonePacket(400, 1, 1<<24))
	f.Add([]byte{0x80, 200, 0, 6}, append(tonePacket(400, 2, 0), make([]byte, 1<<16)...))
	f.Fuzz(func(t *testing.T, a, b []byte) {
		c := newCaller(newRoom())
		for _, datagram := range [][]byte{a, b} {
			if packet, ok := parse(datagram); ok {
				c.receive(packet)
			}
		}
		assert.Len(t, c.mix(time.Now(), 0, make([]byte, maxMixSize)), packetSize)
	})
}

// A phone is the far end of a call in virtual time. Packets wait in its socket until it hangs up.
type phone struct {
	socket *irs.Socket
	bridge netip.AddrPort
}

func addressOf(s *irs.Socket) netip.AddrPort { return s.LocalAddr().(*net.UDPAddr).AddrPort() }

func dial(t *testing.T, b *bridge) *phone {
	socket, err := b.scheduler.ListenUDP("127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	_, err = b.join(addressOf(socket))
	require.NoError(t, err)
	return &phone{socket, addressOf(b.socket)}
}

func (p *phone) send(datagram []byte) { _, _ = p.socket.WriteToUDPAddrPort(datagram, p.bridge) }

// say sends a tone in bursts of two packets.
func (p *phone) say(hertz float64, source uint32, length time.Duration) {
	for n := 0; n < int(length/frameTime); n += 2 {
		p.send(tonePacket(hertz, source, n))
		p.send(tonePacket(hertz, source, n+1))
		time.Sleep(2 * frameTime)
	}
}

// hangUp returns the audio that the phone was sent, and each frame's sources.
func (p *phone) hangUp(t *testing.T) (audio []byte, sources [][]uint32) {
	_, err := p.socket.WriteToUDPAddrPort(nil, addressOf(p.socket))
	require.NoError(t, err)
	var last rtp.Packet
	for buf := make([]byte, maxPacket); ; {
		n, from, err := p.socket.ReadFromUDPAddrPort(buf)
		require.NoError(t, err)
		if n == 0 {
			return audio, sources
		}
		require.Equal(t, p.bridge, from, "the mix comes from the port that the phone sends to")
		var packet rtp.Packet
		require.NoError(t, packet.Unmarshal(buf[:n]))
		if audio != nil {
			assert.Equal(t, last.SequenceNumber+1, packet.SequenceNumber)
			assert.Equal(t, last.Timestamp+uint32(frameSize), packet.Timestamp)
		}
		audio, sources, last = append(audio, packet.Payload...), append(sources, packet.CSRC), packet
	}
}

// named has a character for each frame, as heard does: # if the source is listed.
func named(sources [][]uint32, source uint32) (marks string) {
	for _, list := range sources {
		marks += map[bool]string{true: "#", false: "."}[slices.Contains(list, source)]
	}
	return marks
}

func TestMixHasNoGapWhileACallerIsAway(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only on Linux does a socket work in virtual time")
	}
	synctest.Test(t, func(t *testing.T) {
		s, err := irs.New(schedulerConfig(1e8))
		require.NoError(t, err)
		b, err := newBridge(s, "127.0.0.1:0")
		require.NoError(t, err)
		listener, steady, fickle := dial(t, b), dial(t, b), dial(t, b)
		go steady.say(400, 1, 3*time.Second)
		fickle.say(1000, 2, time.Second)
		fickle.send([]byte("not RTP"))
		fickle.send(make([]byte, 2*maxPacket))
		time.Sleep(time.Second)
		fickle.say(1000, 3, time.Second)
		time.Sleep(time.Second)
		require.NoError(t, b.close())
		require.NoError(t, s.Close())

		audio, sources := listener.hangUp(t)
		assert.Regexp(t, `^\.{1,8}#{150}\.+$`, heard(audio, 400))
		assert.Regexp(t, `^\.{1,8}#{50}\.{49,51}#{50}\.+$`, heard(audio, 1000))
		assert.Equal(t, heard(audio, 400), named(sources, 1))
		assert.Regexp(t, `^\.{1,8}#{50}\.+$`, named(sources, 2))
		audio, sources = steady.hangUp(t)
		assert.Contains(t, heard(audio, 1000), "#")
		assert.NotContains(t, heard(audio, 400)+named(sources, 1), "#", "a caller does not hear itself")
	})
}

func TestMixNamesAtMostFifteenSources(t *testing.T) {
	r, buf := newRoom(), make([]byte, maxMixSize)
	callers := make([]*caller, 20)
	var mix rtp.Packet
	for n := range 10 {
		for i := range callers {
			callers[i] = cmp.Or(callers[i], newCaller(r))
			packet, _ := parse(tonePacket(400, uint32(i+1), n))
			callers[i].receive(packet)
			require.NoError(t, mix.Unmarshal(callers[i].mix(r.opened.Add(time.Duration(n)*frameTime), int64(n), buf)))
			assert.NotContains(t, mix.CSRC, uint32(i+1))
			assert.Len(t, mix.Payload, frameSize)
		}
	}
	assert.Len(t, mix.CSRC, maxSources)
}

func TestDirectoryKnowsACallerByItsPortOrElseItsHost(t *testing.T) {
	var d directory
	at, now := netip.MustParseAddrPort, time.Now()
	first, second := &call{peer: at("127.0.0.1:1"), caller: new(caller)}, &call{peer: at("127.0.0.1:2"), caller: new(caller)}
	d.add(first)
	d.add(second)
	assert.Same(t, second.caller, d.find(at("127.0.0.1:2"), now))
	assert.Nil(t, d.find(at("127.0.0.2:1"), now), "a stranger")
	assert.Same(t, first.caller, d.find(at("127.0.0.1:9"), now))
	assert.Nil(t, d.find(at("127.0.0.1:8"), now), "no call is quiet")
	assert.Same(t, first.caller, d.find(at("127.0.0.1:1"), now), "its own port always counts")
	d.remove(first)
	d.remove(second)
	assert.Empty(t, d.bySource)
	assert.Empty(t, d.byHost)
}
