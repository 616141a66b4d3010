package main

import (
	"bytes"
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/pion/ice/v4"
	"github.com/pion/rtp"
	"github.com/pion/webrtc/v4"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

// Bandwidths, in bytes per second, with room for so many listeners.
const none, few, many = 1e3, 1e5, 1e8

func onAir(t *testing.T, bandwidth float64) (url string, mux *http.ServeMux, s *station) {
	scheduler, err := irs.New(irs.Config{Links: map[string]float64{"default": bandwidth}})
	require.NoError(t, err)
	s, err = newStation(scheduler, "127.0.0.1:0")
	require.NoError(t, err)
	mux = newServer(scheduler, s)
	web := httptest.NewServer(mux)
	t.Cleanup(func() {
		web.Close()
		s.close()
		assert.NoError(t, scheduler.Close())
	})
	return web.URL, mux, s
}

func post(t *testing.T, url, offer string) (status int, body string) {
	response, err := http.Post(url+"/listen", "application/sdp", strings.NewReader(offer))
	require.NoError(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return response.StatusCode, string(text)
}

// A listener is a pion peer on loopback.
type listener struct {
	*webrtc.PeerConnection
	track chan *webrtc.TrackRemote
	offer string
}

func newListener(t *testing.T) *listener {
	var settings webrtc.SettingEngine
	settings.SetIncludeLoopbackCandidate(true)
	settings.SetIPFilter(net.IP.IsLoopback)
	settings.SetNetworkTypes([]webrtc.NetworkType{webrtc.NetworkTypeUDP4})
	settings.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	peer, err := webrtc.NewAPI(webrtc.WithSettingEngine(settings)).NewPeerConnection(webrtc.Configuration{})
	require.NoError(t, err)
	t.Cleanup(func() { _ = peer.Close() })
	l := &listener{PeerConnection: peer, track: make(chan *webrtc.TrackRemote, 1)}
	peer.OnTrack(func(track *webrtc.TrackRemote, _ *webrtc.RTPReceiver) { l.track <- track })
	_, err = peer.AddTransceiverFromKind(webrtc.RTPCodecTypeAudio, webrtc.RTPTransceiverInit{Direction: webrtc.RTPTransceiverDirectionRecvonly})
	require.NoError(t, err)
	offer, err := peer.CreateOffer(nil)
	require.NoError(t, err)
	require.NoError(t, peer.SetLocalDescription(offer))
	l.offer = offer.SDP
	return l
}

func (l *listener) connect(t *testing.T, url string) {
	status, answer := post(t, url, l.offer)
	require.Equal(t, http.StatusCreated, status, answer)
	require.NoError(t, l.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeAnswer, SDP: answer}))
}

// hear checks that packets come in sequence, and that their time stamps keep step with the tune.
// A machine that stalls skips periods, which the time stamps then show.
func (l *listener) hear(t *testing.T, packets int) {
	var track *webrtc.TrackRemote
	select {
	case track = <-l.track:
		l.track <- track
	case <-time.After(time.Minute):
		t.Fatal("no audio came")
	}
	require.NoError(t, track.SetReadDeadline(time.Now().Add(time.Minute)))
	var heard []*rtp.Packet
	for len(heard) < packets {
		p, _, err := track.ReadRTP()
		require.NoError(t, err)
		heard = append(heard, p)
		require.Equal(t, heard[0].SequenceNumber+uint16(len(heard)-1), p.SequenceNumber)
	}
	follows := func(start time.Duration) bool {
		for _, p := range heard {
			if !bytes.Equal(p.Payload, frameAt(start+time.Duration(p.Timestamp-heard[0].Timestamp)*time.Second/sampleRate)) {
				return false
			}
		}
		return true
	}
	for n := range len(tune) / frameSize {
		if follows(time.Duration(n) * frameTime) {
			return
		}
	}
	t.Fatal("the audio is no part of the tune")
}

func TestListenersHearTheTuneWhileOthersComeAndGo(t *testing.T) {
	url, _, s := onAir(t, many)
	steady, fickle, late := newListener(t), newListener(t), newListener(t)
	steady.connect(t, url)
	fickle.connect(t, url)
	fickle.hear(t, 10)
	require.NoError(t, fickle.Close())
	require.Eventually(t, func() bool { return s.group.Stats().Members == 1 }, time.Minute, time.Millisecond)
	late.connect(t, url)
	late.hear(t, 10)
	steady.hear(t, 50)
}

func TestFullStationRefusesAndPlaysOn(t *testing.T) {
	url, _, _ := onAir(t, few)
	first, offer := newListener(t), newListener(t).offer
	first.connect(t, url)
	status, body := http.StatusCreated, ""
	for n := 0; status == http.StatusCreated; n++ {
		require.Less(t, n, 20)
		status, body = post(t, url, offer)
	}
	assert.Equal(t, http.StatusServiceUnavailable, status)
	assert.Contains(t, body, "full")
	first.hear(t, 10)
}

func TestBadOfferHoldsNoPlace(t *testing.T) {
	url, _, s := onAir(t, few)
	for _, offer := range []string{"", "v=0\r\n", strings.Repeat("x", 2*maxOffer), strings.ReplaceAll(newListener(t).offer, "m=audio", "m=video")} {
		status, _ := post(t, url, offer)
		assert.Equal(t, http.StatusBadRequest, status)
	}
	assert.Zero(t, s.group.Stats().Members)
}

func TestProgram(t *testing.T) {
	for args, want := range map[string]string{"-bandwidth NaN": "bandwidth", "extra": "unexpected argument", "-addr x": "missing port"} {
		assert.ErrorContains(t, run(t.Context(), strings.Fields(args), io.Discard), want)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	var log bytes.Buffer
	require.NoError(t, run(ctx, []string{"-addr", "127.0.0.1:0"}, &log))
	assert.Contains(t, log.String(), "on air")
}
