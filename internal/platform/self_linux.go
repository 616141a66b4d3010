//go:build linux && !irs_portable

package platform

import (
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// locked finds a thread from the address of the runtime's record of it (its M), with no
// lock and no system call. Each bucket is replaced whole when it changes.
var locked struct {
	sync.Mutex // for changes
	buckets    [127]atomic.Pointer[[]*osThread]
}

func bucketOf(m uintptr) *atomic.Pointer[[]*osThread] {
	return &locked.buckets[m%uintptr(len(locked.buckets))]
}

func lockedSelf() *Thread {
	if t := ownThread(); t != nil {
		return t.thread
	}
	return nil
}

func ownThread() *osThread {
	if bucket := bucketOf(getm()).Load(); bucket != nil {
		for _, t := range *bucket {
			if t.m == getm() {
				return t
			}
		}
	}
	return nil
}

func (t *osThread) register() (unregister func()) {
	t.m = getm()
	edit := func(change func([]*osThread) []*osThread) {
		locked.Lock()
		defer locked.Unlock()
		var threads []*osThread
		if old := bucketOf(t.m).Load(); old != nil {
			threads = slices.Clone(*old)
		}
		bucketOf(t.m).Store(new(change(threads)))
	}
	edit(func(threads []*osThread) []*osThread { return append(threads, t) })
	return func() {
		edit(func(threads []*osThread) []*osThread {
			return slices.DeleteFunc(threads, func(o *osThread) bool { return o == t })
		})
	}
}

// othersHoldingPs counts the library's other threads that compute, or have been preempted at it.
//
//go:norace
func (t *osThread) othersHoldingPs() (n int) {
	for i := range locked.buckets {
		bucket := locked.buckets[i].Load()
		if bucket == nil {
			continue
		}
		for _, o := range *bucket {
			if o != t && o.ownsP && o.lease.phase == working && !o.Asleep() {
				n++
			}
		}
	}
	return n
}

func ownTID() int {
	if t := ownThread(); t != nil {
		return t.tid
	}
	return unix.Gettid()
}

// ThreadID identifies the calling thread, and so a goroutine that is locked to it. In a
// synctest bubble it identifies the goroutine.
func ThreadID() int {
	if t := ownThread(); t != nil {
		return t.tid
	}
	if Virtual() {
		return goroutineID()
	}
	return unix.Gettid()
}
