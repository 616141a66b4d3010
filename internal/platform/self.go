package platform

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// Self returns the [Thread] that the caller runs on, or nil if it is not one of the
// library's.
func Self() *Thread {
	if t := lockedSelf(); t != nil || goroutines.count.Load() == 0 {
		return t
	}
	t, _ := goroutines.byID.Load(goroutineID())
	self, _ := t.(*Thread)
	return self
}

// goroutines holds the Threads that are plain goroutines.
var goroutines struct {
	count atomic.Int32
	byID  sync.Map
}

func (t *Thread) registerGoroutine() (unregister func()) {
	id := goroutineID()
	goroutines.count.Add(1)
	goroutines.byID.Store(id, t)
	return func() {
		goroutines.byID.Delete(id)
		goroutines.count.Add(-1)
	}
}

var stacks = sync.Pool{New: func() any { return new([32]byte) }}

// goroutineID takes microseconds.
func goroutineID() (id int) {
	buf := stacks.Get().(*[32]byte)
	defer stacks.Put(buf)
	for _, c := range buf[len("goroutine "):runtime.Stack(buf[:], false)] {
		if c < '0' || c > '9' {
			break
		}
		id = id*10 + int(c-'0')
	}
	return id
}
