package main

import (
	"cmp"
	"net"
	"time"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/irs"
)

const linkPacket = 1200

var linkFiller = make([]byte, linkPacket)

func init() {
	add(row{
		name: "key frames", about: "20 cameras at 25 frames a second, of 10 packets and each second 100, with Average and Pace at a gigabit.",
		workload: workload{keyFramesOnLibrary, keyFramesOnTickers}, metrics: []metric{lateP99, lost}, length: time.Second,
	}, idle, busy)
	for i, name := range []string{"one core", "two cores"} {
		cores, full := i+1, row{metrics: []metric{admitted, lost}, length: time.Second, turns: 1, noRR: true}
		full.name, full.about = "trains on "+name, "As many streams of 32 packets per 40 ms as are admitted, on a link of 10 GB/s."
		full.workload = trains{cost: 10 * us, period: 40 * ms, packets: 32, cores: cores}.workload()
		add(full, idle)
		full.name, full.about = "reads that wait on "+name, "As many streams as are admitted that wait for a packet every 20 ms."
		full.workload = workload{func(t *trial) { waitersOnLibrary(t, cores) }, waitersOnTickers}
		add(full, idle)
	}
	add(row{
		name: "54 video streams", about: "Each computes for 50 µs and sends 8 packets every 40 ms.", noRR: true, length: time.Second,
		workload: trains{cost: 100 * us, period: 40 * ms, packets: 8, count: 54}.workload(), metrics: []metric{lost, lateP99, cpuTime},
	}, busy|unprivileged)
	add(row{
		name: "60 paced frames", about: "One stream sends 60 frames of 100 packets a second, on a gigabit link.", noRR: true,
		workload: trains{cost: 100 * us, period: time.Second / 60, packets: 100, count: 1}.workload(), metrics: []metric{lost, lateP99},
	}, busy|unprivileged)
}

// linkConfig has so many cores and a link that is no limit, or with 0 is the default.
func linkConfig(cores int) irs.Config {
	if cores == 0 {
		return irs.Config{}
	}
	cpus := platform.ReadLimits().CPUs
	return irs.Config{CPUs: cpus[max(0, len(cpus)-cores):], Links: map[string]float64{"default": 1e10}}
}

// sendFrame writes a frame, of which the last packet is the given one.
func sendFrame(write func([]byte) (int, error), packets int, last []byte) {
	for range packets - 1 {
		must(write(linkFiller))
	}
	must(write(last))
}

const keyFrameCameras, keyFramePeriod = 20, 40 * ms

// framePackets is the length of camera i's frame. Their key frames are spread over the second.
func framePackets(i, frame int) int {
	if frame%25 == i*7%25 {
		return 100
	}
	return 10
}

func keyFramesOnLibrary(t *trial) {
	s, r := must(irs.New(irs.Config{})), t.receiver()
	for i := range keyFrameCameras {
		g, out, last, frame := irs.NewGraph("camera", keyFramePeriod), irs.NewBuffer(100*linkPacket), make([]byte, linkPacket), 0
		work := g.Compute("frame", 200*us, func(j *irs.Job) error {
			r.stamp(last, i, j.Release())
			sendFrame(out.Write, framePackets(i, frame), last)
			frame++
			return nil
		})
		g.Depend(g.Write("send", r.dial(), out, irs.Packets(100), irs.Average(20*linkPacket), irs.Pace(125e6)), work)
		r.expect(t.stream(keyFramePeriod))
		t.admit(s, g)
	}
	t.run()
}

func keyFramesOnTickers(t *trial) {
	r := t.receiver()
	for i := range keyFrameCameras {
		conn, last, frame := r.dial(), make([]byte, linkPacket), 0
		r.expect(t.stream(keyFramePeriod))
		t.tick(keyFramePeriod, spread(keyFramePeriod, i, keyFrameCameras), func(release time.Time) {
			r.stamp(last, i, release)
			sendFrame(conn.Write, framePackets(i, frame), last)
			frame++
		})
	}
	t.run()
}

// trains are like streams that compute and then send packets, each on its own socket. They are too
// many for a receiver to keep, so a period ends when its last has been sent.
type trains struct {
	cost, period   time.Duration
	packets, cores int
	count          int // or 0, for as many as the library admits
}

func (w trains) workload() workload { return workload{w.onLibrary, w.onTickers} }

// dialSink returns a function that makes a socket whose packets nobody reads.
func dialSink() func() *net.UDPConn {
	sink := must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	go func() { time.Sleep(time.Hour); sink.Close() }() // or it might be collected, and so closed
	return func() *net.UDPConn { return must(net.DialUDP("udp", nil, sink.LocalAddr().(*net.UDPAddr))) }
}

func (w trains) onLibrary(t *trial) {
	s, dial, last := must(irs.New(linkConfig(w.cores))), dialSink(), make([]byte, linkPacket)
	admit := func(int) error {
		g, out := irs.NewGraph("train", w.period), irs.NewBuffer(w.packets*linkPacket)
		send := g.Write("send", dial(), out, irs.Packets(w.packets))
		g.Depend(send, g.Compute("work", w.cost, func(*irs.Job) error {
			compute(w.cost / 2) // and fills the buffer
			sendFrame(out.Write, w.packets, last)
			return nil
		}))
		return admitJudged(t, s, g, w.period, send)
	}
	if w.count == 0 {
		t.fill(admit)
	}
	for i := range w.count {
		check(admit(i))
	}
	t.run()
}

func (w trains) onTickers(t *trial) {
	dial, last, n := dialSink(), make([]byte, linkPacket), cmp.Or(w.count, t.size)
	for i := range n {
		conn, stream := dial(), t.stream(w.period)
		t.tick(w.period, spread(w.period, i, n), func(release time.Time) {
			compute(w.cost / 2)
			sendFrame(conn.Write, w.packets, last)
			stream.done(release)
		})
	}
	t.run()
}

// admitJudged admits g with one more task, which notes that last has ended.
func admitJudged(t *trial, s *irs.Scheduler, g *irs.Graph, period time.Duration, last irs.Task) error {
	var judged *stream
	g.Depend(g.Compute("judge", 2*us, func(j *irs.Job) error { judged.done(j.Release()); return nil }), last)
	app, err := s.Admit(g)
	if err == nil {
		judged = t.stream(period)
		t.spawn(app.Run)
	}
	return err
}

// In the rows of reads that wait, each stream is its own peer: it begins to read, and then sends the packet.
const waiterPeriod, waiterBytes = 20 * ms, 172

func socketPair() (from, to *net.UDPConn) {
	to = must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	return must(net.DialUDP("udp", nil, to.LocalAddr().(*net.UDPAddr))), to
}

func waitersOnLibrary(t *trial, cores int) {
	s, packet := must(irs.New(linkConfig(cores))), make([]byte, waiterBytes)
	t.fill(func(int) error {
		from, to := socketPair()
		g, out := irs.NewGraph("waiter", waiterPeriod), irs.NewBuffer(waiterBytes)
		g.Depend(g.Write("send", from, out), g.Compute("work", 5*us, func(*irs.Job) error {
			_, err := out.Write(packet)
			return err
		}))
		return admitJudged(t, s, g, waiterPeriod, g.Read("wait", to, irs.NewBuffer(waiterBytes)))
	})
	t.run()
}

func waitersOnTickers(t *trial) {
	for i := range t.size {
		from, to := socketPair()
		stream, releases, out, in := t.stream(waiterPeriod), make(chan time.Time, 64), make([]byte, waiterBytes), make([]byte, waiterBytes)
		go func() {
			for {
				must(to.Read(in))
				stream.done(<-releases)
			}
		}()
		t.tick(waiterPeriod, spread(waiterPeriod, i, t.size), func(release time.Time) {
			releases <- release
			must(from.Write(out))
		})
	}
	t.run()
}
