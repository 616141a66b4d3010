package irs

import (
	"time"

	"github.com/goirs/go-irs/internal/cause"
	"github.com/goirs/go-irs/internal/cpu"
	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/sched"
)

// A pass calls a shard's members in turn, once in a period. One runner, the lead, makes the calls.
//
// A member that blocks or overruns holds the lead up. So when a pass is slow, an alarm queues a
// second runner, the understudy, just behind the lead. The core runs it only if the lead has blocked
// or used up its cost, and not if it was merely preempted. The understudy then becomes the lead, and
// the former one stays with the slow member, which from then on runs apart.
//
// Shard.mu guards it.
type pass struct {
	shared period
	serial int64 // counts the passes
	done   func()
	result sched.Result
	ended  bool // no member may join

	lead, understudy *runner
	next             int // the index of the member whose turn it is
	calls            int
	slowest          *Member
	slowestTook      time.Duration
	alarm            exec.Timer
}

// A period is what the members of a shard share in one.
type period struct {
	release, origin time.Time
	deadline        time.Time // of the functions
	due             time.Time // of their writes
	number          int64

	rank       time.Time // the deadline that the core goes by
	unreserved bool
	core       *cpu.Core
	cost       time.Duration // of the pass
}

// passTask is a shard as the task of its graph that runs the members.
type passTask shard

var _ sched.Task = (*passTask)(nil)

func (t *passTask) placement() *sched.Func   { return (*sched.Func)(t.app.tasks[memberIndex].fn) }
func (t *passTask) Resource() sched.Resource { return t.placement().Resource() }
func (t *passTask) Cost() time.Duration      { return t.placement().Cost() }
func (t *passTask) Finish() sched.Result     { return t.result }

func (t *passTask) IdleSince(since time.Time) bool {
	return t.app.tasks[memberIndex].fn.IdleSince(since)
}

func (t *passTask) Cancel() {
	t.mu.Lock()
	lead := t.lead
	t.mu.Unlock()
	lead.fn.Cancel()
}

func (t *passTask) Start(r sched.Request) {
	s := (*shard)(t)
	job, progress := s.app.exec.Job(memberIndex), s.app.exec.Progress()
	p := period{
		release: job.Release(), origin: job.Origin(), deadline: job.Deadline(), due: progress.Deadline, number: job.Number(),
		rank: r.Deadline, unreserved: r.Unreserved, core: s.app.tasks[memberIndex].fn.Core(), cost: progress.Plan.Windows[memberIndex].Cost,
	}
	// The alarm leaves most of the slack for the members that it finds waiting. Where the core has
	// another release before then, it costs no wake-up.
	now := time.Now()
	patience := platform.Tolerated(p.cost) + max(0, p.deadline.Sub(now)-p.cost)/4

	s.mu.Lock()
	s.shared, s.done, s.result = p, r.Done, sched.Result{}
	s.serial, s.next, s.calls, s.slowest, s.slowestTook = s.serial+1, 0, 0, nil, 0
	lead, outgrown := s.lead.readyLocked(p.cost), s.outgrownLocked()
	p.core.Arm(&s.alarm, now.Add(patience))
	s.mu.Unlock()
	if outgrown {
		go s.reprice()
	}
	lead.start(0)
}

// outgrownLocked reports, now and then, that the members take more than is reserved.
func (s *shard) outgrownLocked() bool {
	const every = 8
	g := s.group
	return !g.ofLoops && s.serial%every == 2 && g.meter.mean() > s.shareLocked()
}

func (s *shard) initPass() {
	s.lead = s.newRunner()
	s.alarm.Value = s.onAlarm
}

// onAlarm queues the understudy.
func (s *shard) onAlarm() {
	s.mu.Lock()
	needed := s.done != nil && s.understudy == nil
	s.mu.Unlock()
	if !needed {
		return
	}
	r := s.newRunner()
	s.mu.Lock()
	s.understudy = r.readyLocked(s.shared.cost)
	s.mu.Unlock()
	r.start(1)
}

// relieveLocked makes the understudy the lead, if that is held up by a member.
func (s *shard) relieveLocked(r *runner) {
	s.understudy = nil
	if s.done == nil {
		return
	}
	if m := s.lead.member; m != nil && time.Since(s.shared.release)-s.lead.began > s.toleratedLocked() {
		m.runner, m.calm, s.lead = s.lead, 0, r
		s.reportApart()
	}
	s.shared.core.Arm(&s.alarm, time.Now().Add(s.toleratedLocked()))
}

// shareLocked is one member's part of the cost of a pass.
func (s *shard) shareLocked() time.Duration {
	return s.shared.cost / time.Duration(max(s.reserved.Load(), 1))
}

// toleratedLocked is how long a member's call may take before it counts as slow.
func (s *shard) toleratedLocked() time.Duration { return platform.Tolerated(s.shareLocked()) }

// nextLocked returns the next member whose turn it is and who is free, or nil at the end of the pass.
func (s *shard) nextLocked() *Member {
	for s.next < len(s.members) {
		m := s.members[s.next]
		s.next++
		switch {
		case m == nil || m.ending || m.joined == s.serial:
		case m.runner != nil && m.runner.busy:
			s.lose(&s.shared, memberIndex, 0, m.runner.delay())
		case m.ownsOutbox() && !m.out.emptyLocked():
			s.lose(&s.shared, writeIndex, 0, cause.Peer)
		default:
			return m
		}
	}
	return nil
}

// finishLocked ends the pass, and returns whom to tell. If the pass has overrun, its slowest
// member is to run apart.
func (s *shard) finishLocked() (done func(), culprit *Member) {
	s.shared.core.Disarm(&s.alarm)
	s.group.meter.add(s.result.Used, s.calls)
	if s.result.Used > platform.Tolerated(s.shared.cost) && s.slowestTook > s.toleratedLocked() && s.calls > 1 {
		culprit = s.slowest
	}
	done, s.done, s.slowest = s.done, nil, nil
	return done, culprit
}
