package main

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"strings"
	"sync"
	"time"

	"github.com/pion/ice/v4"
	"github.com/pion/interceptor"
	"github.com/pion/rtp"
	"github.com/pion/webrtc/v4"

	"github.com/goirs/go-irs/irs"
)

const (
	// sendCost is the CPU time for pion to encrypt one packet and send it.
	sendCost = 20 * time.Microsecond
	// packetSize has RTP's header and SRTP's tag.
	packetSize = 12 + frameSize + 16

	// connectWithin is for how long an offer holds its place.
	connectWithin = 15 * time.Second
)

var pcmu = webrtc.RTPCodecCapability{MimeType: webrtc.MimeTypePCMU, ClockRate: sampleRate}

// A station sends one live stream to its listeners. Each is a member of a group, whose function
// calls pion, and pion does all its I/O on one socket.
type station struct {
	api     *webrtc.API
	mux     io.Closer // of the socket
	group   *irs.Group
	started time.Time
	ended   sync.WaitGroup // listeners
}

func newStation(s *irs.Scheduler, address string) (*station, error) {
	var codecs webrtc.MediaEngine
	if err := codecs.RegisterCodec(webrtc.RTPCodecParameters{RTPCodecCapability: pcmu}, webrtc.RTPCodecTypeAudio); err != nil {
		return nil, err
	}
	// The members have no writer, since pion sends. Bytes still reserves their bandwidth.
	group, err := s.NewGroup(irs.GroupConfig{Name: "listeners", Period: frameTime, Cost: sendCost, Bytes: packetSize})
	if err != nil {
		return nil, err
	}
	socket, err := s.ListenUDP(address)
	if err != nil {
		return nil, errors.Join(err, group.Close())
	}
	mux := webrtc.NewICEUDPMux(nil, socket)

	// The station has an address that listeners can reach, so it only answers their checks.
	var settings webrtc.SettingEngine
	settings.SetICEUDPMux(mux)
	settings.SetLite(true)
	settings.SetIncludeLoopbackCandidate(true)
	settings.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	api := webrtc.NewAPI(webrtc.WithMediaEngine(&codecs), webrtc.WithSettingEngine(settings),
		webrtc.WithInterceptorRegistry(new(interceptor.Registry)))
	return &station{api: api, mux: mux, group: group, started: time.Now()}, nil
}

// answer admits a listener. If the station is full, the error matches [irs.ErrRejected].
func (s *station) answer(ctx context.Context, offer string) (string, error) {
	track, err := webrtc.NewTrackLocalStaticRTP(pcmu, "audio", "station")
	if err != nil {
		return "", err
	}
	member, err := s.group.Join(nil, s.play(track))
	if err != nil {
		return "", err
	}
	peer, err := s.api.NewPeerConnection(webrtc.Configuration{})
	if err != nil {
		return "", errors.Join(err, member.Close())
	}

	// Whichever of the member and the connection ends first, the other follows.
	leave := func() { _ = member.Close() }
	timeout := time.AfterFunc(connectWithin, leave)
	peer.OnConnectionStateChange(func(state webrtc.PeerConnectionState) {
		switch state {
		case webrtc.PeerConnectionStateConnected:
			timeout.Stop()
		case webrtc.PeerConnectionStateFailed, webrtc.PeerConnectionStateClosed:
			leave()
		}
	})
	s.ended.Go(func() {
		_ = member.Wait(context.Background())
		timeout.Stop()
		_ = peer.Close()
	})

	answer, err := negotiate(ctx, peer, track, offer)
	if err != nil {
		leave()
	}
	return answer, err
}

// play returns a listener's function. Until it has connected, the track drops the packets.
func (s *station) play(track *webrtc.TrackLocalStaticRTP) func(*irs.Job, *irs.Buffer) error {
	packet := rtp.Packet{Header: rtp.Header{Version: 2, SequenceNumber: uint16(rand.Uint32())}}
	origin := rand.Uint32()
	return func(job *irs.Job, _ *irs.Buffer) error {
		packet.SequenceNumber++
		packet.Timestamp = origin + uint32(job.Number())*uint32(frameSize)
		packet.Payload = frameAt(job.Release().Sub(s.started))
		return track.WriteRTP(&packet)
	}
}

func negotiate(ctx context.Context, peer *webrtc.PeerConnection, track webrtc.TrackLocal, offer string) (string, error) {
	if err := peer.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeOffer, SDP: offer}); err != nil {
		return "", err
	}
	if _, err := peer.AddTrack(track); err != nil {
		return "", err
	}
	answer, err := peer.CreateAnswer(nil)
	if err != nil {
		return "", err
	}
	if !strings.Contains(answer.SDP, "PCMU/8000") {
		return "", errors.New("it has no such audio")
	}
	gathered := webrtc.GatheringCompletePromise(peer)
	if err := peer.SetLocalDescription(answer); err != nil {
		return "", err
	}
	select {
	case <-gathered:
		return peer.LocalDescription().SDP, nil
	case <-ctx.Done():
		return "", ctx.Err()
	}
}

func (s *station) close() {
	_ = s.group.Close()
	s.ended.Wait()
	_ = s.mux.Close()
}
