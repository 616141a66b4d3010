package irs

import (
	"context"
	"io"
	"time"

	"github.com/goirs/go-irs/internal/cause"
	"github.com/goirs/go-irs/internal/cpu"
	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/platform"
)

// rejoinAfter is how many calls in a row a member that runs apart must make within its cost.
const rejoinAfter = 64

// A runner is a function of the pool that calls members: as the lead of a [pass] all of them in turn,
// and otherwise one that runs apart. It lends each the same job and the same buffer.
type runner struct {
	shard  *shard
	fn     *cpu.Func
	onDone func()
	job    Job
	buffer Buffer

	// Under shard.mu.
	busy   bool // fn has a request outstanding
	shared period
	cost   time.Duration
	guest  *Member // whom it is to call apart
	member *Member // whom it is calling
	called bool    // it has ended a call apart in this request

	// Of that call.
	began           time.Duration // from the release
	number, skipped int64
}

func (s *shard) newRunner() *runner {
	r, cfg := &runner{shard: s}, &s.group.cfg
	r.fn, r.onDone, r.job.state = s.group.sched.pool.Func(r.run), r.ended, (*memberJob)(r)
	r.fn.SetName(s.app.tasks[memberIndex].fn.Name())
	r.buffer.state.Init(cfg.Bytes)
	packets := cfg.Packets
	if packets == 1 { // which any number of writes make up
		packets = 0
	}
	new(exec.Owner).Claim(&r.buffer.state, packets)
	return r
}

// readyLocked prepares an idle runner to start in the present period.
func (r *runner) readyLocked(cost time.Duration) *runner {
	r.busy, r.shared, r.cost = true, r.shard.shared, cost
	return r
}

// start queues the runner, so many places behind the lead.
func (r *runner) start(behind time.Duration) {
	r.fn.Place(r.shared.core, r.cost)
	r.fn.Start(r.shared.rank.Add(behind), r.shared.unreserved, r.onDone)
}

func (r *runner) run() error {
	s := r.shard
	t := platform.Self()
	t.Tag = s.app.exec.Job(memberIndex)
	// The sends are in the function's cost, and so no overhead of the thread's.
	defer func(transfers time.Duration) { t.Tag, t.LockWait, t.Transfers = nil, platform.LockWait{}, transfers }(t.Transfers)
	for {
		s.mu.Lock()
		apart := r.claimLocked()
		s.mu.Unlock()
		switch {
		case apart != nil:
			apart.start(1)
		case r.member != nil:
			r.conclude(r.member.fn(&r.job, &r.buffer))
			r.fn.Yield()
		default:
			s.out.flush()
			return nil
		}
	}
}

// claimLocked finds the runner's next member, or else another's runner for it to start.
func (r *runner) claimLocked() (apart *runner) {
	s, m := r.shard, r.guest
	r.guest = nil
	if r == s.understudy {
		r.shared = s.shared
		s.relieveLocked(r)
	}
	if r == s.lead {
		m = s.nextLocked()
	}
	if m == nil || m.ending {
		return nil
	}
	if m.runner != nil && m.runner != r {
		m.runner.guest = m
		return m.runner.readyLocked(s.shareLocked())
	}
	if m.last < 0 {
		m.first = r.shared.number
	}
	r.number = r.shared.number - m.first
	r.skipped, m.last = r.number-m.last-1, r.number
	r.member, m.calling, r.began = m, true, time.Since(r.shared.release)
	return nil
}

// conclude follows a member's call, and passes on what it wrote.
func (r *runner) conclude(err error) {
	s, m, ended := r.shard, r.member, time.Since(r.shared.release)
	eof := err == io.EOF //nolint:errorlint // only the bare value is a clean end
	if eof {
		m.end(nil)
	} else if err != nil {
		s.app.stats.Fail(memberIndex, err)
		m.fail(memberTask, err)
	}

	s.mu.Lock()
	out, full := m.out, false
	var refusal error
	if out != nil && (err == nil || eof) {
		full, refusal = out.putLocked(m, &r.buffer.state, &r.shared)
	}
	if refusal == nil {
		r.member, m.calling = nil, false
		r.noteLocked(m, ended)
		s.wakeLeavingLocked()
	}
	s.mu.Unlock()
	r.buffer.state.Reset()
	if refusal != nil {
		r.conclude(refusal)
	} else if full {
		out.flush()
	}
}

// noteLocked judges a call that has ended so long after the release.
func (r *runner) noteLocked(m *Member, ended time.Duration) {
	s, took := r.shard, ended-r.began
	if r == s.lead {
		s.calls++
		if took > s.slowestTook {
			s.slowest, s.slowestTook = m, took
		}
		return
	}
	if late := ended - r.shared.due.Sub(r.shared.release); late > 0 {
		s.lose(&r.shared, memberIndex, late, r.delay())
	}
	m.calm, r.called = m.calm+1, true
	if took > s.toleratedLocked() {
		m.calm = 0
	} else if m.calm == rejoinAfter {
		m.runner = nil
	}
	if s.group.ofLoops && m.runner == r && r.shared.number < s.shared.number {
		r.guest, r.shared, m.joined = m, s.shared, s.serial
	}
}

// delay says why the call of a member that runs apart is slow.
func (r *runner) delay() cause.Cause {
	switch {
	case r.fn.Blocked():
		return cause.Blocked
	case r.fn.Using() > platform.Tolerated(r.cost):
		return cause.Task
	}
	return cause.Unknown
}

// ended follows run, also if a member's panic or runtime.Goexit has cut that short.
func (r *runner) ended() {
	s, result := r.shard, r.fn.Finish()
	cutShort := r.member != nil
	if cutShort {
		r.conclude(result.Err)
	}
	var done func()
	var culprit *Member
	s.mu.Lock()
	leads, apart := r == s.lead, r.called
	r.called = false
	r.busy = leads && cutShort
	if leads {
		if s.result.Began.IsZero() {
			s.result.Began = result.Began
		}
		s.result.Used += result.Used
	} else if apart && 2*int64(s.calls) < s.reserved.Load() { // where most run apart, that is what a member takes
		s.group.meter.add(min(result.Used, s.limit), 1)
	}
	if leads && !cutShort {
		s.result.Err = result.Err
		done, culprit = s.finishLocked()
	}
	s.mu.Unlock()

	if culprit != nil {
		own := s.newRunner()
		s.mu.Lock()
		culprit.runner, culprit.calm = own, 0
		s.mu.Unlock()
		s.reportApart()
	}
	if done != nil {
		done()
	} else if leads {
		r.start(0)
	}
}

// A memberJob is a runner as its member's function sees it. That may outlast the shard's period.
type memberJob runner

func (j *memberJob) Release() time.Time  { return j.shared.release }
func (j *memberJob) Origin() time.Time   { return j.shared.origin }
func (j *memberJob) Deadline() time.Time { return j.shared.deadline }
func (j *memberJob) Number() int64       { return j.number }
func (j *memberJob) Skipped() int64      { return j.skipped }
func (j *memberJob) Yield()              { j.fn.Yield() }

func (j *memberJob) Context() context.Context {
	if m := j.member; m != nil {
		return m.ctx
	}
	return context.Background()
}

// Remaining goes by the clock, which is cheaper than CPU time and errs low.
func (j *memberJob) Remaining() time.Duration {
	return max(0, j.shard.group.cfg.Cost-(time.Since(j.shared.release)-j.began))
}
