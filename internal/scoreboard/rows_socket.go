package main

import (
	"context"
	"encoding/binary"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/irs"
)

const socketPeriod = 20 * ms

// judgedEvery is less than the members that share a release, so each release is judged.
const judgedEvery = 32

func init() {
	full := []metric{lost, cpuTime, admitted, lateP99}
	small, working := socketLoad{bytes: 172, packets: 1}, socketLoad{work: 10 * us, bytes: 172, packets: 1}
	onTwoCores := working
	onTwoCores.cpus = []int{0, min(1, runtime.NumCPU()-1)}
	for _, r := range []row{
		{name: "full group", about: "Members that send 172 bytes every 20 ms on one socket, until one is refused.", workload: small.inGroup(), chart: true},
		{name: "full group with work", about: "Members that compute for 10 µs and send 172 bytes every 20 ms, until one is refused.", workload: working.inGroup()},
		{name: "full group with work, two cores", about: "The same on two cores.", workload: onTwoCores.inGroup()},
		{name: "full socket of graphs", about: "The same as a graph each, on one socket.", workload: working.asGraphs()},
		{name: "full group of trains", about: "Members that send 8 × 1,200 bytes every 20 ms, until one is refused.", workload: socketLoad{bytes: 1200, packets: 8}.inGroup()},
	} {
		r.metrics, r.length, r.noRR = full, time.Second, true
		add(r, busy)
	}
	add(row{
		name: "receiving from 500 peers", about: "Each sends 172 bytes every 20 ms. Plain Go has a socket and a goroutine for each.", noRR: true,
		workload: workload{receiveOnSocket, receiveOnGoroutines}, metrics: []metric{cpuTime, lost}, length: time.Second, warmUp: 400 * ms,
	}, idle)
	add(row{
		name: "fan-out", about: "A frame of 1,200 bytes goes to 200 viewers every 20 ms, and 20 of them are replaced each second.",
		workload: workload{fanOutInGroup, fanOutInLoop}, metrics: []metric{lateP99, lost, cpuTime},
	}, busy)
	add(row{
		name: "10,000 devices", about: "Each is polled for 2 µs every 500 ms.", noRR: true, turns: 1, warmUp: 1100 * ms, length: time.Second,
		workload: workload{devicesInGroup, devicesOnTickers}, metrics: []metric{memory, cpuTime, lost},
	}, idle)
}

// socketScheduler has the zero Config, but for a link of 25 Gbit/s.
func socketScheduler(cpus ...int) (*irs.Scheduler, *irs.Socket) {
	s := must(irs.New(irs.Config{CPUs: cpus, Links: map[string]float64{"default": 25e9 / 8}}))
	return s, must(s.ListenUDP("127.0.0.1:0"))
}

func (t *trial) socketGroup(s *irs.Scheduler, cfg irs.GroupConfig) *irs.Group {
	g := must(s.NewGroup(cfg))
	t.spawn(func(ctx context.Context) error { <-ctx.Done(); return g.Close() })
	return g
}

// socketPeers are where streams send to. A receiver that kept every packet would take gigabytes, and
// the sender would pay for the fresh pages. So one stream in every few is judged at a receiver, and
// the others' packets end at sockets that nobody reads. Neighbors never share an address, which would
// let the library send their packets as one train.
type socketPeers struct {
	trial    *trial
	every    int
	receiver *receiver
	sinks    [2]net.PacketConn
	streams  int
}

func (t *trial) socketPeers(every int) *socketPeers {
	p := &socketPeers{trial: t, every: every, receiver: t.receiver()}
	for i := range p.sinks {
		p.sinks[i] = must(net.ListenPacket("udp", "127.0.0.1:0"))
	}
	return p
}

func (p *socketPeers) of(i int) netip.AddrPort {
	if i%p.every == 0 {
		return p.receiver.addr
	}
	return p.sinks[i%len(p.sinks)].LocalAddr().(*net.UDPAddr).AddrPort()
}

func (p *socketPeers) dial(i int) *net.UDPConn {
	return must(net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(p.of(i))))
}

// expect adds the next stream.
func (p *socketPeers) expect() {
	if p.streams%p.every == 0 {
		p.receiver.expect(p.trial.stream(socketPeriod))
	}
	p.streams++
}

func (p *socketPeers) stamp(packet []byte, i int, release time.Time) {
	p.receiver.stamp(packet, i/p.every, release)
}

// run is [trial.run], with the CPU time shared among all streams.
func (p *socketPeers) run() {
	p.trial.run()
	p.trial.figures[cpuTime.Name] *= float64(len(p.receiver.streams)) / float64(p.streams)
	runtime.KeepAlive(p.sinks)
}

// A socketLoad is like streams that compute and send packets. The last packet ends the period.
type socketLoad struct {
	work           time.Duration
	bytes, packets int
	cpus           []int
}

// period is one period of the i-th stream.
func (l socketLoad) period(peers *socketPeers, i int, release time.Time, packet []byte, write func([]byte) (int, error)) error {
	if l.work > 0 {
		compute(l.work)
	}
	clear(packet[:stampSize])
	for n := range l.packets {
		if n == l.packets-1 {
			peers.stamp(packet, i, release)
		}
		if _, err := write(packet); err != nil {
			return err
		}
	}
	return nil
}

// cost has the time to copy the packets.
func (l socketLoad) cost() time.Duration { return l.work + 100*time.Duration(l.packets) }

func (l socketLoad) inGroup() workload {
	return workload{func(t *trial) {
		s, socket := socketScheduler(l.cpus...)
		g, peers := t.socketGroup(s, irs.GroupConfig{Period: socketPeriod, Cost: l.cost(), Bytes: l.packets * l.bytes, Packets: l.packets}), t.socketPeers(judgedEvery)
		t.fill(func(i int) error {
			packet := make([]byte, l.bytes)
			_, err := g.Join(socket.To(peers.of(i)), func(j *irs.Job, out *irs.Buffer) error {
				return l.period(peers, i, j.Release(), packet, out.Write)
			})
			if err == nil {
				peers.expect()
			}
			return err
		})
		peers.run()
	}, l.onTickers}
}

func (l socketLoad) asGraphs() workload {
	return workload{func(t *trial) {
		s, socket := socketScheduler(l.cpus...)
		peers := t.socketPeers(judgedEvery)
		t.spawn(func(ctx context.Context) error { <-ctx.Done(); return s.Close() })
		t.fill(func(i int) error {
			packet, out, g := make([]byte, l.bytes), irs.NewBuffer(l.bytes), irs.NewGraph("sender", socketPeriod)
			work := g.Compute("work", l.cost(), func(j *irs.Job) error { return l.period(peers, i, j.Release(), packet, out.Write) })
			g.Depend(g.Write("send", socket.To(peers.of(i)), out), work)
			app, err := s.Admit(g)
			if err == nil {
				peers.expect()
				go func() { _ = app.Run(context.Background()) }() // at once, as members do
			}
			return err
		})
		peers.run()
	}, l.onTickers}
}

func (l socketLoad) onTickers(t *trial) {
	peers := t.socketPeers(judgedEvery)
	for i := range t.size {
		conn, packet := peers.dial(i), make([]byte, l.bytes)
		peers.expect()
		t.tick(socketPeriod, spread(socketPeriod, i, t.size), func(release time.Time) { check(l.period(peers, i, release, packet, conn.Write)) })
	}
	peers.run()
}

const socketTalkers = 500

// talkers sends from a socket of its own to each of the addresses in its arguments, once in a period.
var talkers = newHelper("talkers", func(addresses []string) {
	var conns []net.Conn
	for _, address := range addresses {
		conns = append(conns, must(net.Dial("udp", address)))
	}
	packet, start := make([]byte, 172), time.Now()
	for n := 0; ; n++ {
		due := start.Add(spread(socketPeriod, n, len(conns)))
		time.Sleep(time.Until(due))
		binary.LittleEndian.PutUint32(packet, uint32(n%len(conns)))
		binary.LittleEndian.PutUint64(packet[4:], uint64(due.UnixNano()))
		_, _ = conns[n%len(conns)].Write(packet) // the trial may have ended
	}
})

// listenToTalkers starts them, and returns what to call with each of their packets.
func (t *trial) listenToTalkers(address func() string) (heard func(packet []byte)) {
	addresses, streams := make([]string, socketTalkers), make([]*stream, socketTalkers)
	for i := range addresses {
		addresses[i], streams[i] = address(), t.stream(socketPeriod)
	}
	talkers.start(addresses...)
	return func(packet []byte) {
		streams[binary.LittleEndian.Uint32(packet)].done(time.Unix(0, int64(binary.LittleEndian.Uint64(packet[4:]))))
	}
}

func receiveOnSocket(t *trial) {
	const period, packets = socketPeriod / 4, socketTalkers / 2
	s, socket := socketScheduler()
	heard := t.listenToTalkers(socket.LocalAddr().String)
	in, g := irs.NewBuffer(packets*172), irs.NewGraph("receiver", period)
	read := g.Read("read", socket, in, irs.Poll(), irs.Packets(packets))
	g.Depend(g.Compute("sort", 100*us, func(*irs.Job) error {
		for _, packet := range in.Datagrams() {
			heard(packet)
		}
		return nil
	}), read)
	t.admit(s, g)
	t.run()
}

func receiveOnGoroutines(t *trial) {
	var heard func([]byte)
	heard = t.listenToTalkers(func() string {
		conn := must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort("127.0.0.1:0"))))
		t.spawn(func(ctx context.Context) error {
			context.AfterFunc(ctx, func() { _ = conn.Close() })
			for packet := make([]byte, 1500); ; {
				n, err := conn.Read(packet)
				if err != nil {
					return err
				}
				heard(packet[:n])
			}
		})
		return conn.LocalAddr().String()
	})
	t.run()
}

const fanOutViewers, fanOutBytes = 200, 1200

// replaceViewers fills every seat, and then gives one to a newcomer 20 times a second.
func (t *trial) replaceViewers(peers *socketPeers, seat func(i int)) {
	for i := range fanOutViewers {
		peers.expect()
		seat(i)
	}
	t.spawn(func(ctx context.Context) error {
		for i := 0; ctx.Err() == nil; i++ {
			seat(i * 7 % fanOutViewers)
			time.Sleep(time.Second / 20)
		}
		return nil
	})
}

func fanOutInGroup(t *trial) {
	s, socket := socketScheduler()
	peers, members := t.socketPeers(5), make([]*irs.Member, fanOutViewers)
	viewers := must(s.NewGroup(irs.GroupConfig{Period: socketPeriod / 2, Cost: 200, Bytes: fanOutBytes, Options: []irs.GraphOption{irs.Triggered()}}))
	var frame struct {
		irs.Mutex
		release time.Time
	}
	t.replaceViewers(peers, func(i int) {
		old := members[i]
		members[i] = must(viewers.Join(socket.To(peers.of(i)), func(_ *irs.Job, out *irs.Buffer) error {
			packet := out.AvailableBuffer()[:fanOutBytes]
			frame.Lock()
			peers.stamp(packet, i, frame.release)
			frame.Unlock()
			_, err := out.Write(packet)
			return err
		}))
		if old != nil {
			check(old.Close())
		}
	})
	source := irs.NewGraph("source", socketPeriod, irs.Deadline(ms))
	source.Compute("frame", 10*us, func(j *irs.Job) error {
		frame.Lock()
		frame.release = j.Release()
		frame.Unlock()
		viewers.Trigger()
		return nil
	})
	t.admit(s, source)
	peers.run()
}

func fanOutInLoop(t *trial) {
	var mu sync.Mutex
	peers, conns, packet := t.socketPeers(5), make([]*net.UDPConn, fanOutViewers), make([]byte, fanOutBytes)
	t.replaceViewers(peers, func(i int) {
		conn := peers.dial(i)
		mu.Lock()
		conn, conns[i] = conns[i], conn
		mu.Unlock()
		if conn != nil {
			check(conn.Close())
		}
	})
	t.tick(socketPeriod, 0, func(release time.Time) {
		mu.Lock()
		defer mu.Unlock()
		for i, conn := range conns {
			peers.stamp(packet, i, release)
			must(conn.Write(packet))
		}
	})
	peers.run()
}

const devices, devicePeriod, deviceWork = 10_000, 500 * ms, 2 * us

func devicesInGroup(t *trial) {
	g := t.socketGroup(must(irs.New(irs.Config{})), irs.GroupConfig{Period: devicePeriod, Cost: 2 * deviceWork})
	var running atomic.Bool // members are called from when they join, before the run has set the window
	t.spawn(func(context.Context) error { running.Store(true); return nil })
	for range devices {
		polls := t.stream(devicePeriod)
		must(g.Join(nil, func(j *irs.Job, _ *irs.Buffer) error {
			compute(deviceWork)
			if running.Load() {
				polls.done(j.Release())
			}
			return nil
		}))
	}
	t.run()
}

func devicesOnTickers(t *trial) {
	for i := range devices {
		polls := t.stream(devicePeriod)
		t.tick(devicePeriod, spread(devicePeriod, i, devices), func(release time.Time) {
			compute(deviceWork)
			polls.done(release)
		})
	}
	t.run()
}
