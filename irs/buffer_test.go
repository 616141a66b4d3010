package irs_test

import (
	"io"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

type datagram struct {
	peer netip.AddrPort
	text string
}

func datagramsOf(b *irs.Buffer) (all []datagram) {
	for peer, p := range b.Datagrams() {
		all = append(all, datagram{peer, string(p)})
	}
	return all
}

func TestBufferKeepsAnAddressForEachDatagram(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, err := irs.New(irs.Config{})
		require.NoError(t, err)
		defer s.Close()
		alice, bob := netip.MustParseAddrPort("127.0.0.1:1"), netip.MustParseAddrPort("[::1]:2")
		buf := irs.NewBuffer(100)
		var seen [][]datagram
		var errs []error
		g := irs.NewGraph("g", 10*time.Millisecond)
		fill := g.Compute("fill", time.Millisecond, func(job *irs.Job) error {
			_, _ = buf.Write([]byte("plain"))
			if job.Number() == 0 {
				errs = append(errs, buf.WriteDatagram([]byte("a"), alice), buf.WriteDatagram([]byte("b"), bob),
					buf.WriteDatagram([]byte("c"), bob))
			}
			seen = append(seen, datagramsOf(buf))
			return nil
		})
		g.Depend(g.Write("out", io.Discard, buf, irs.Packets(3)), fill)
		app, err := s.Admit(g)
		require.NoError(t, err)
		require.NoError(t, app.Exec(t.Context()))
		require.NoError(t, app.Exec(t.Context()))
		require.Equal(t, [][]datagram{{{text: "plain"}, {alice, "a"}, {bob, "b"}}, {{text: "plain"}}}, seen)
		require.Equal(t, []error{nil, nil}, errs[:2])
		require.ErrorIs(t, errs[2], io.ErrShortBuffer)
	})
}

func TestBufferWithoutPacketsHoldsOneDatagram(t *testing.T) {
	buf, peer := irs.NewBuffer(100), netip.MustParseAddrPort("127.0.0.1:1")
	require.ErrorIs(t, buf.WriteDatagram([]byte("a"), netip.AddrPort{}), irs.ErrInvalid)
	require.NoError(t, buf.WriteDatagram([]byte("a"), peer))
	require.ErrorContains(t, buf.WriteDatagram([]byte("b"), peer), "Packets")
	require.Equal(t, []datagram{{peer, "a"}}, datagramsOf(buf))
	require.ErrorIs(t, new(irs.Buffer).WriteDatagram([]byte("a"), peer), irs.ErrInvalid)
}
