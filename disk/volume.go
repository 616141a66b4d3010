package disk

import (
	"sync"
	"sync/atomic"
	"time"
)

// A volume is a file system or a raw partition: the unit that can be frozen. It has its
// own threads, which end when its last file is closed.
type volume struct {
	key   volumeKey
	dev   *device
	files int // guarded by the scheduler's mutex

	lanes [opSync]struct{ reserved, unreserved, callers lane } // for reads and for writes

	mu     sync.Mutex  // held while threads start
	probes [ops]*probe // those that are running

	// Closing the last descriptor of a deleted file writes to the file system, and so
	// can block. Only one thread at a time risks that.
	closing      sync.Mutex
	closingSince atomic.Pointer[time.Time]
}

type volumeKey struct {
	device string
	number uint64
}

// addThreads grows the pools for a task that needs the given number of threads at
// once. One that needs none still gets a thread to fall back on.
func (v *volume) addThreads(o op, n int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	lanes := &v.lanes[o]
	v.dev.addWorker(&lanes.unreserved, min(n+1, unreservedThreads))
	if n == 0 {
		v.dev.addWorker(&lanes.reserved, 1)
	}
	for range n {
		v.dev.addWorker(&lanes.reserved, reservedThreads)
	}
}

func (v *volume) stop() {
	for o := range v.lanes {
		v.dev.stopWorkers(&v.lanes[o].reserved)
		v.dev.stopWorkers(&v.lanes[o].unreserved)
	}
}

func (v *volume) closeMedium(m medium) error {
	v.closing.Lock()
	defer v.closing.Unlock()
	v.closingSince.Store(new(time.Now()))
	defer v.closingSince.Store(nil)
	return m.close()
}
