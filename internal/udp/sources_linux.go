//go:build linux && !irs_portable

package udp

import (
	"hash/maphash"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// sources remembers which of the host's addresses each peer has sent to, for a socket that
// listens on all of them. Left to itself the kernel would reply from the one that its routes
// prefer, and the peer, or a NAT on the way, would drop the reply.
//
// It is a cache of fixed size without a lock. A peer that it loses is entered again by its next
// datagram. The nil value remembers nothing.
type sources struct {
	seed   maphash.Seed
	locals [localMask + 1]atomic.Pointer[netip.Addr]
	sets   [1 << 13][8]atomic.Uint64 // a peer's hash, with the index of its local address in the low bits
}

const localMask = 0xff

func newSources() *sources { return &sources{seed: maphash.MakeSeed()} }

// find returns the peer's hash and its entry, or else an entry that it can take.
func (s *sources) find(peer netip.AddrPort) (hash uint64, entry *atomic.Uint64) {
	hash = maphash.Comparable(s.seed, Plain(peer))
	set := &s.sets[hash%uint64(len(s.sets))]
	hash &^= localMask
	for i := range set {
		switch held := set[i].Load(); {
		case held&^localMask == hash:
			return hash, &set[i]
		case held == 0:
			entry = &set[i]
		}
	}
	if entry == nil {
		entry = &set[rand.N(len(set))]
	}
	return hash, entry
}

// note enters the destination of a datagram that has come.
func (s *sources) note(h *header, peer netip.AddrPort) {
	if s == nil {
		return
	}
	var local netip.Addr
	if v4 := attached[unix.Inet4Pktinfo](h, unix.IPPROTO_IP, unix.IP_PKTINFO); v4 != nil {
		local = netip.AddrFrom4(v4.Spec_dst) // the interface's own, also for a broadcast
	} else if v6 := attached[unix.Inet6Pktinfo](h, unix.IPPROTO_IPV6, unix.IPV6_PKTINFO); v6 != nil {
		local = netip.AddrFrom16(v6.Addr)
	}
	for i := 0; i < len(s.locals) && local.IsValid() && !local.IsMulticast(); i++ {
		if s.locals[i].Load() == nil {
			s.locals[i].CompareAndSwap(nil, new(local))
		}
		if *s.locals[i].Load() == local {
			hash, entry := s.find(peer)
			entry.Store(hash | uint64(i))
			return
		}
	}
}

// of returns the address that the peer last sent to, if that is known.
func (s *sources) of(peer netip.AddrPort) netip.Addr {
	if s == nil {
		return netip.Addr{}
	}
	hash, entry := s.find(peer)
	if held := entry.Load(); held&^localMask == hash {
		return *s.locals[held&localMask].Load()
	}
	return netip.Addr{}
}

// attach has a message leave from that address.
func (s *sources) attach(h *header, peer netip.AddrPort) {
	switch local := s.of(peer); {
	case local.Is4():
		attach(h, unix.IPPROTO_IP, unix.IP_PKTINFO, unix.Inet4Pktinfo{Spec_dst: local.As4()})
	case local.Is6():
		attach(h, unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, unix.Inet6Pktinfo{Addr: local.As16()})
	}
}

func (s *sources) forget(peer netip.AddrPort) {
	if s.of(peer).IsValid() {
		_, entry := s.find(peer)
		entry.Store(0)
	}
}
