//go:build linux && !irs_portable

package link

// maxPacketCall is the most that a packetPort moves in one call. A TUN device's
// packets are no longer.
const maxPacketCall = 64 << 10

// A packetPort makes one call for each packet, to a pipe or a device.
type packetPort struct {
	immediate
	transfer func([]byte) (int, error)
	endpoint *endpoint
}

func (p *packetPort) move(x *progress, _ int) (int, need) {
	e, data := p.endpoint, x.rest()
	if e.writes {
		data = x.data[x.N:x.packetEnd()]
	}
	n, err := p.transfer(data[:min(len(data), maxPacketCall)])
	switch {
	case err != nil:
		return 0, x.obstacle(err, !e.writes && (e.Poll || x.N > 0))
	case e.writes:
		x.N += n
		if x.N < len(x.data) {
			return n, linkTime
		}
	case x.received(n) && len(x.rest()) >= e.packetSize(): // a device cuts a packet that does not fit
		return n, linkTime
	}
	return n, nothing
}
