package link

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"runtime/debug"
	"time"

	"github.com/goirs/go-irs/internal/ioloop"
	"github.com/goirs/go-irs/internal/platform"
)

// How long a call may run on after its request was canceled.
const (
	// Most calls are not stuck, and an interrupted write ruins a TLS connection.
	interruptAfter = 20 * time.Millisecond
	interruptEvery = 5 * time.Millisecond

	// An abandoned call may race with the owner of the endpoint.
	abandonAfter = 100 * time.Millisecond

	// A call that was interrupted is all but sure to return.
	abandonInterruptedAfter = 500 * time.Millisecond
)

// A relay makes calls that may block on a goroutine of its own, one job at a
// time. The goroutine sees only the relay's buffer, never a request's Data, so
// a request can end while its call is stuck.
type relay struct {
	task *Task
	jobs chan job      // closed to end the goroutine
	quit chan struct{} // closed with jobs

	// The task's.
	size int
	buf  []byte // nil while nothing is in it and no job uses it
	busy bool   // a job was begun whose outcome has not been taken

	mu platform.Mutex
	jobStatus
	began    time.Time
	orphan   bool          // its task has closed, and it counts as abandoned
	returned chan struct{} // closed when the job ends, if somebody waits for that
	restored chan struct{} // closed when they have stopped interrupting the endpoint
}

// A job is memory to write out or to read into.
type job struct {
	data    []byte
	peer    netip.AddrPort // to write to
	fill    bool           // read until data is full
	request time.Time      // when the latest started
}

// jobStatus is how the latest job stands.
type jobStatus struct {
	n       int
	peer    netip.AddrPort // that was read from
	err     error
	running bool
	calling bool // it has got to the endpoint
	halting bool // its request is waiting to end
	halted  bool // its request was to end; no further call is begun
	stopped bool // the call was given its time to return, and interrupted if possible
}

// interrupted reports whether the job's error is only the effect of stop.
func (s jobStatus) interrupted() bool { return s.stopped && errors.Is(s.err, os.ErrDeadlineExceeded) }

func newRelayPort(t *Task) port {
	if t.endpoint.writes {
		return newRelayWriter(t)
	}
	return newRelayReader(t)
}

func (r *relay) start(t *Task, size int) {
	r.task, r.size, r.jobs, r.quit = t, size, make(chan job, 1), make(chan struct{})
	t.stream.rejoin()
	go r.loop()
}

func (r *relay) borrow() {
	if r.buf == nil {
		r.buf = r.task.place.buffers.take(r.size)
	}
	if r.buf == nil {
		r.buf = make([]byte, r.size, 1<<sizeClass(r.size))
	}
}

// giveBack returns a buffer that holds nothing, unless a job uses it.
func (r *relay) giveBack() {
	if r.buf != nil && !r.busy {
		r.task.place.buffers.put(r.buf)
		r.buf = nil
	}
}

// begin starts a job. None is running.
func (r *relay) begin(j job) {
	now := time.Now()
	r.busy, j.request = true, r.task.started
	r.mu.Lock()
	r.jobStatus, r.began = jobStatus{running: true}, now
	r.mu.Unlock()
	r.jobs <- j
}

func (r *relay) status() jobStatus {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.jobStatus
}

// advance adds to the bytes that the job has moved, and reports whether it may
// make another call.
func (r *relay) advance(n int, peer netip.AddrPort) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.n, r.peer = r.n+n, peer
	return !r.halted
}

// enter reports whether the job may make its first call. A read that has timed out still may,
// since its bytes go to the next request.
func (r *relay) enter() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.calling = !r.stopped && (!r.halted || !r.task.endpoint.writes)
	return r.calling
}

func (r *relay) loop() {
	for j := range r.jobs {
		r.run(j)
	}
	r.task.stream.leave()
}

func (r *relay) run(j job) {
	s := r.task.stream
	if s != nil {
		select {
		case s.calls <- struct{}{}:
		case <-r.quit:
			r.end(nil)
			return
		}
	}
	var err error
	returned := false
	defer func() {
		if !returned {
			err = fmt.Errorf("the reader or writer called runtime.Goexit\n\n%s", debug.Stack())
			go r.loop()
		}
		if restored := r.end(err); restored != nil {
			<-restored // or the endpoint's next user would meet a deadline in the past
		}
		if s != nil {
			<-s.calls
		}
	}()
	if r.enter() {
		err = platform.Protect(func() error { return r.call(j) })
	}
	returned = true
}

// call does a job, and keeps the task's accounts of it.
func (r *relay) call(j job) (err error) {
	t, work := r.task, r.readInto
	if t.endpoint.writes {
		work = r.writeFrom
	}
	if !t.endpoint.Poll { // which waits for no call
		t.stalls.start(j.request, time.Now())
		defer func() { t.stalls.stop(time.Now()) }()
	}
	if !t.scheduler.measures || t.endpoint.CPUCost > 0 {
		return work(j)
	}
	t.costs.measure(func() int {
		err = work(j)
		return r.status().n
	})
	return err
}

func (r *relay) end(err error) (restored <-chan struct{}) {
	r.mu.Lock()
	r.err, r.running = err, false
	returned, restored := r.returned, r.restored
	r.returned, r.restored = nil, nil
	if r.orphan {
		r.task.scheduler.abandoned.Add(-1)
	}
	r.mu.Unlock()
	if returned != nil {
		close(returned)
	}
	r.task.wake()
	return restored
}

// detach lets the running job, if there is one, outlive its request.
func (r *relay) detach() jobStatus {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.halted = r.halted || r.running
	return r.jobStatus
}

// stop ends the running job, if there is one, and wakes the task when it has
// ended or been abandoned. Until then the status it returns is halting.
func (r *relay) stop() jobStatus {
	t, giveUp := r.task, time.Now().Add(abandonAfter)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.running && !r.stopped {
		if r.halted || t.endpoint.Poll || t.state == idle { // no request was waiting for this call
			giveUp = r.began.Add(abandonAfter)
		}
		r.halting, r.halted, r.stopped, r.returned, r.restored = true, true, true, make(chan struct{}), make(chan struct{})
		go r.unstick(r.returned, r.restored, giveUp)
	}
	return r.jobStatus
}

// unstick waits a short while for the job to end, interrupting it if it can.
func (r *relay) unstick(returned <-chan struct{}, restored chan<- struct{}, giveUp time.Time) {
	if !r.task.endpoint.writes || !ioloop.Await(returned, interruptAfter) {
		// Setting a deadline is the user's code too, and may be stuck as well.
		enough, over := make(chan struct{}), make(chan struct{})
		go func() {
			defer close(over)
			_ = platform.Protect(func() error { return r.task.endpoint.interrupt(enough) })
		}()
		if !ioloop.Await(returned, time.Until(giveUp)) && !ioloop.Await(over, interruptEvery) {
			ioloop.Await(returned, abandonInterruptedAfter)
		}
		close(enough)
		ioloop.Await(over, abandonInterruptedAfter)
	}
	close(restored)
	r.mu.Lock()
	r.halting = false
	r.mu.Unlock()
	r.task.wake()
}

// close ends the goroutine, as soon as it is out of any abandoned call. It drops a
// buffer, so that there are never more of those than tasks.
func (r *relay) close() {
	close(r.jobs)
	close(r.quit)
	if r.buf == nil {
		r.task.place.buffers.take(r.size)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.orphan = r.running
	if r.orphan {
		r.task.scheduler.abandoned.Add(1)
	}
}
