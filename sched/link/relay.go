package link

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"sync"
	"time"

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
	task   *Task
	work   func(p []byte) error // runs on the goroutine, and reports progress with advance
	once   bool                 // a read job makes one call, even if the task fills; set before begin
	jobs   chan []byte          // closed to end the goroutine
	quit   chan struct{}        // closed with jobs
	exited func()               // tells the link; safe to call twice

	mu platform.Mutex
	progress
	began    time.Time
	orphan   bool          // its task has closed, and it counts as abandoned
	returned chan struct{} // closed when the job ends, if somebody waits for that
	restored chan struct{} // closed when they have stopped interrupting the endpoint
}

// progress is how the latest job stands.
type progress struct {
	n       int
	err     error
	running bool
	halting bool // its request is waiting to end
	halted  bool // its request was to end; no further call is begun
	stopped bool // the call was given its time to return, and interrupted if possible
}

// interrupted reports whether the job's error is only the effect of stop.
func (p progress) interrupted() bool { return p.stopped && errors.Is(p.err, os.ErrDeadlineExceeded) }

func (r *relay) start(t *Task, work func([]byte) error) {
	r.task, r.work = t, work
	r.jobs, r.quit = make(chan []byte, 1), make(chan struct{})
	t.link.relays.Add(1)
	r.exited = sync.OnceFunc(t.link.relays.Done)
	t.stream.rejoin()
	go r.loop()
}

// begin starts a job. None is running.
func (r *relay) begin(p []byte) {
	now := time.Now()
	r.mu.Lock()
	r.progress, r.began = progress{running: true}, now
	r.mu.Unlock()
	r.jobs <- p
}

func (r *relay) status() progress {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.progress
}

// advance adds to the bytes that the job has moved, and reports whether it may
// make another call.
func (r *relay) advance(n int) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.n += n
	return !r.halted
}

func (r *relay) loop() {
	for p := range r.jobs {
		r.run(p)
	}
	r.task.stream.leave()
	r.exited()
}

func (r *relay) run(p []byte) {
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
	if r.advance(0) { // the request may have ended while the job waited
		err = platform.Protect(func() error { return r.work(p) })
	}
	returned = true
}

func (r *relay) end(err error) (restored <-chan struct{}) {
	r.mu.Lock()
	r.err, r.running = err, false
	returned, restored := r.returned, r.restored
	if r.returned, r.restored = nil, nil; r.orphan {
		r.task.link.shared.abandoned.Add(-1)
	}
	r.mu.Unlock()
	if returned != nil {
		close(returned)
	}
	r.task.wake()
	return restored
}

// detach lets the running job, if there is one, outlive its request.
func (r *relay) detach() progress {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.halted = r.halted || r.running
	return r.progress
}

// stop ends the running job, if there is one, and wakes the task when it has
// ended or been abandoned. Until then the progress it returns is halting.
func (r *relay) stop() progress {
	r.mu.Lock()
	var returned, restored chan struct{}
	giveUp := time.Now().Add(abandonAfter)
	if r.running && !r.stopped {
		if t := r.task; r.halted || t.endpoint.poll || t.state == idle { // no request was waiting for this call
			giveUp = r.began.Add(abandonAfter)
		}
		returned, restored = make(chan struct{}), make(chan struct{})
		r.halting, r.halted, r.stopped, r.returned, r.restored = true, true, true, returned, restored
	}
	status := r.progress
	r.mu.Unlock()
	if returned != nil {
		r.task.link.relays.Go(func() {
			r.unstick(returned, giveUp)
			close(restored)
			r.mu.Lock()
			r.halting = false
			r.mu.Unlock()
			r.task.wake()
		})
	}
	return status
}

// unstick waits a short while for the job to end, interrupting it if it can.
func (r *relay) unstick(returned <-chan struct{}, giveUp time.Time) {
	if r.task.endpoint.writes && within(interruptAfter, returned) {
		return
	}
	// Setting a deadline is the user's code too, and may be stuck as well.
	over, interrupted := make(chan struct{}), false
	go func() {
		defer close(over)
		interrupted = platform.Protect(func() error { return r.interrupt(returned) }) == nil
	}()
	if keepWaiting(2*abandonInterruptedAfter, over, func() {}) && !interrupted {
		within(time.Until(giveUp), returned)
	}
}

// interrupt holds the endpoint's deadline in the past until the job ends. Once
// is not enough: when a write fails, net/http closes the connection in the same
// call, and TLS then gives itself five more seconds to say goodbye.
func (r *relay) interrupt(returned <-chan struct{}) error {
	e, past := &r.task.endpoint, time.Unix(1, 0)
	if err := e.setDeadline(past); err != nil {
		return err
	}
	keepWaiting(abandonInterruptedAfter, returned, func() { _ = e.setDeadline(past) })
	_ = e.setDeadline(time.Time{})
	return nil
}

// keepWaiting is within, with a call of prod after each short wait. It waits in two halves, so
// that a pause of the whole process cannot use up all that the call is given.
func keepWaiting(d time.Duration, event <-chan struct{}, prod func()) bool {
	for range 2 {
		for end := time.Now().Add(d / 2); time.Now().Before(end); prod() {
			if within(interruptEvery, event) {
				return true
			}
		}
	}
	return false
}

func within(d time.Duration, event <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-event:
		return true
	case <-timer.C:
		return false
	}
}

// dismiss ends the goroutine, as soon as it is out of any abandoned call.
func (r *relay) dismiss() {
	close(r.jobs)
	close(r.quit)
	r.mu.Lock()
	stuck := r.running
	if r.orphan = stuck; stuck {
		r.task.link.shared.abandoned.Add(1)
	}
	r.mu.Unlock()
	if stuck {
		r.exited()
	}
}
