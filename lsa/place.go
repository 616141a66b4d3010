package lsa

import (
	"cmp"
	"math"
	"slices"
)

// choices returns the resources that can serve a task that asks for r.
func (r *resource) choices() []*resource {
	if r.members != nil {
		return r.members
	}
	return []*resource{r}
}

// placements yields ways to give each task a resource that is not a group, the
// most desirable first. The flag marks the one whose refusal says the most, if
// that is not the first. The slice is reused.
func (q *request) placements(yield func(places []*resource, telling bool) bool) {
	places := make([]*resource, len(q.tasks))
	ranked, widest, movable := q.rankMembers()
	if widest > 1 && q.formerPlaces(places) && !yield(places, false) {
		return
	}
	if !q.chain {
		widest = min(widest, maxTogether)
	}
	for rank := range widest {
		for i, t := range q.tasks {
			places[i] = t.wants
			if members := ranked[t.wants]; members != nil {
				places[i] = members[rank%len(members)]
			}
		}
		if !yield(places, rank == 0) {
			return
		}
	}
	if widest == 1 || movable == 1 {
		return
	}
	if !q.chain && !yield(q.placeByFinish(places), true) {
		return
	}
	if !yield(q.placeByWork(places), false) {
		return
	}
	if !q.chain && q.placeByPacking(places) {
		yield(places, false)
	}
}

// maxTogether is how many members of a group are tried for the whole of a graph
// that is not a chain. Each try costs a run of the iterative solver.
const maxTogether = 4

// rankMembers sorts the members of each group that the graph uses, roomiest
// first. It also returns the size of the largest group, and how many tasks use
// one.
func (q *request) rankMembers() (ranked map[*resource][]*resource, widest, movable int) {
	widest = 1
	for _, t := range q.tasks {
		if t.wants.members == nil {
			continue
		}
		movable++
		if ranked == nil {
			ranked = make(map[*resource][]*resource)
		}
		if ranked[t.wants] == nil {
			members := slices.Clone(t.wants.members)
			slices.SortStableFunc(members, func(a, b *resource) int { return cmp.Compare(q.speed(b), q.speed(a)) })
			ranked[t.wants], widest = members, max(widest, len(members))
		}
	}
	return ranked, widest, movable
}

// speed returns the work per second that r can spare, on average.
func (q *request) speed(r *resource) float64 { return r.Capacity * r.room(q, onAverage) }

// formerPlaces leaves every task where the reservation being changed has it,
// and reports whether that is possible.
func (q *request) formerPlaces(places []*resource) bool {
	if q.replaces == nil || len(q.replaces.tasks) != len(q.tasks) {
		return false
	}
	for i, t := range q.tasks {
		places[i] = q.replaces.tasks[t.id].on
		if !slices.Contains(t.wants.choices(), places[i]) {
			return false
		}
	}
	return true
}

// placeByFinish spreads parallel branches. It takes the tasks with the longest
// way to go first, and puts each where it would finish soonest.
func (q *request) placeByFinish(places []*resource) []*resource {
	b := q.newBoard()
	remaining := make([]float64, len(q.tasks))
	for i, t := range slices.Backward(q.tasks) {
		_, least := b.soonest(t, 0)
		remaining[i] += least
		for _, parent := range t.parents {
			remaining[parent] = max(remaining[parent], remaining[i])
		}
	}
	finish := make([]float64, len(q.tasks))
	for _, i := range descending(len(q.tasks), func(i int) float64 { return remaining[i] }) {
		ready := 0.0
		for _, parent := range q.tasks[i].parents {
			ready = max(ready, finish[parent])
		}
		places[i], finish[i] = b.soonest(q.tasks[i], ready)
		b[places[i].id].busyUntil = finish[i]
	}
	return places
}

// placeByWork evens out the work, largest task first, whatever the precedence.
// It can fit even a chain, into the gaps that Phased leaves on several members.
func (q *request) placeByWork(places []*resource) []*resource {
	b := q.newBoard()
	for _, i := range descending(len(q.tasks), func(i int) float64 { return q.tasks[i].work }) {
		r, finish := b.soonest(q.tasks[i], 0)
		places[i], b[r.id].busyUntil = r, finish
	}
	return places
}

// placeByPacking fills one member after another, largest task first, up to the
// least level that leaves no task out. This is MULTIFIT, which fits some uneven
// branches that evening out does not. It reports whether it found a level within
// the deadline.
func (q *request) placeByPacking(places []*resource) bool {
	b := q.newBoard()
	order := descending(len(q.tasks), func(i int) float64 { return q.tasks[i].work })
	pack := func(level float64) bool {
		for id := range b {
			b[id].busyUntil = 0
		}
		for _, i := range order {
			t := q.tasks[i]
			k := slices.IndexFunc(t.wants.choices(), func(r *resource) bool {
				return t.wants.members == nil || b[r.id].busyUntil+t.work/b[r.id].speed <= level
			})
			if k < 0 {
				return false
			}
			places[i] = t.wants.choices()[k]
			b[places[i].id].busyUntil += t.work / b[places[i].id].speed
		}
		return true
	}
	low, high := 0.0, q.deadline().Seconds()
	for range 8 {
		if level := (low + high) / 2; pack(level) {
			high = level
		} else {
			low = level
		}
	}
	return pack(high)
}

// A board is a trial schedule in which each resource serves one task at a time
// at the speed it can spare.
type board []lane // by resource id

type lane struct{ speed, busyUntil float64 }

func (q *request) newBoard() board {
	var b board
	for _, t := range q.tasks {
		for _, r := range t.wants.choices() {
			for len(b) <= r.id {
				b = append(b, lane{})
			}
			if b[r.id].speed == 0 {
				b[r.id].speed = q.speed(r)
			}
		}
	}
	return b
}

// soonest returns where and when t would finish first, if it is ready then.
func (b board) soonest(t task, ready float64) (best *resource, finish float64) {
	finish = math.Inf(1)
	for _, r := range t.wants.choices() {
		l := b[r.id]
		if end := larger(ready, l.busyUntil) + r.LeastDelay.Seconds() + t.work/l.speed; best == nil || end < finish {
			best, finish = r, end
		}
	}
	return best, finish
}

// descending returns 0 to n-1 in order of falling key, and ties in their order.
func descending(n int, key func(int) float64) []int {
	order := count(n)
	slices.SortFunc(order, func(a, b int) int { return cmp.Or(cmp.Compare(key(b), key(a)), a-b) })
	return order
}

// count returns 0 to n-1.
func count(n int) []int {
	numbers := make([]int, n)
	for i := range numbers {
		numbers[i] = i
	}
	return numbers
}
