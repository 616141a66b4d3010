package main

import (
	"net/netip"
	"slices"
	"time"

	"github.com/goirs/go-irs/irs"
)

// quietAfter is for how long a caller has sent nothing when another port may speak for it.
const quietAfter = 500 * time.Millisecond

// A call is a caller and its addresses.
type call struct {
	peer   netip.AddrPort // where it listens
	caller *caller
	member *irs.Member

	// Under directory.mu.
	source netip.AddrPort // where it sends from
	heard  time.Time
}

// A directory tells from a packet's sender whose it is. A phone sends from the port that it listens
// on (symmetric RTP, RFC 4961). For a tool that does not, a new port of a caller's host is taken
// to be that host's oldest quiet call.
type directory struct {
	mu       irs.Mutex // tasks share it with goroutines
	bySource map[netip.AddrPort]*call
	byHost   map[netip.Addr][]*call
}

func (d *directory) add(c *call) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.bySource == nil {
		d.bySource, d.byHost = map[netip.AddrPort]*call{}, map[netip.Addr][]*call{}
	}
	d.byHost[c.peer.Addr()] = append(d.byHost[c.peer.Addr()], c)
	d.bindLocked(c, c.peer)
}

func (d *directory) remove(c *call) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.unbindLocked(c)
	host := c.peer.Addr()
	d.byHost[host] = slices.DeleteFunc(d.byHost[host], func(other *call) bool { return other == c })
	if len(d.byHost[host]) == 0 {
		delete(d.byHost, host)
	}
}

func (d *directory) bindLocked(c *call, source netip.AddrPort) {
	d.unbindLocked(c)
	c.source, d.bySource[source] = source, c
}

func (d *directory) unbindLocked(c *call) {
	if d.bySource[c.source] == c {
		delete(d.bySource, c.source)
	}
}

// find returns the caller who sends from source, or nil.
func (d *directory) find(source netip.AddrPort, now time.Time) *caller {
	d.mu.Lock()
	defer d.mu.Unlock()
	c := d.bySource[source]
	if c == nil {
		calls := d.byHost[source.Addr()]
		i := slices.IndexFunc(calls, func(c *call) bool { return c.peer == source })
		if i < 0 {
			i = slices.IndexFunc(calls, func(c *call) bool { return now.Sub(c.heard) > quietAfter })
		}
		if i < 0 {
			return nil
		}
		c = calls[i]
		d.bindLocked(c, source)
	}
	c.heard = now
	return c.caller
}
