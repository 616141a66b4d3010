package irs

import (
	"fmt"
	"sync"
	"time"
)

// A graph takes several times the memory and the CPU time of a ticker. So only the first loops
// of one period get a graph each, and the rest are members of a group.
const (
	maxOwnLoops = 64
	// loopsPerShard is small, since nothing is known of the loops and a shard runs on one core.
	loopsPerShard = 64
)

type loopKey struct {
	sched  *Scheduler
	period time.Duration
}

// likeLoops counts a scheduler's loops of one period.
type likeLoops struct {
	own, members int
	group        *Group // nil without members
}

var loops = struct {
	sync.Mutex
	byKey map[loopKey]likeLoops
}{byKey: map[loopKey]likeLoops{}}

// enter counts one more loop, and returns the group that it is to join, or nil.
func (k loopKey) enter() (_ *Group, err error) {
	loops.Lock()
	defer loops.Unlock()
	l := loops.byKey[k]
	if l.own < maxOwnLoops {
		l.own++
		loops.byKey[k] = l
		return nil, nil
	}
	if l.group == nil {
		l.group, err = k.sched.NewGroup(GroupConfig{
			Name: fmt.Sprint("loops of ", k.period), Period: k.period, Options: []GraphOption{BestEffort(), CatchUp(1)},
		})
		if err != nil {
			return nil, err
		}
		l.group.ofLoops = true
	}
	l.members++
	loops.byKey[k] = l
	return l.group, nil
}

// leave undoes enter.
func (k loopKey) leave(group *Group) {
	loops.Lock()
	defer loops.Unlock()
	l := loops.byKey[k]
	if group == nil {
		l.own--
	} else {
		l.members--
	}
	if l.members == 0 && l.group != nil {
		_ = l.group.Close() // it has no members to wait for
		l.group = nil
	}
	loops.byKey[k] = l
	if l == (likeLoops{}) {
		delete(loops.byKey, k)
	}
}
