package disk

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/ioloop"
	"github.com/goirs/go-irs/internal/platform"
	xfer "github.com/goirs/go-irs/internal/transfer"
)

// A volume is a file system or a raw partition: the unit that can be frozen. It has its
// own threads, which end when its last file is closed.
type volume struct {
	key     volumeKey
	threads platform.Config
	files   int // guarded by the scheduler's mutex

	lanes [opSync]lane // for reads and for writes

	directWrites [64]atomic.Int64 // see File.directWrites

	mu     sync.Mutex
	sites  map[xfer.Core]*site
	probes [ops]*probe // those that are running

	// The latest stretch of time in which some call was taking too long.
	slow struct {
		mu       platform.Mutex
		from, to time.Time
	}

	// Closing the last descriptor of a deleted file writes to the file system, and so
	// can block. Only one thread at a time risks that.
	closing   sync.Mutex
	closeCall stopwatch
}

type volumeKey struct {
	device string
	number uint64
}

// A site is the threads of a volume that run on one core, for the tasks whose CPU time is charged
// there. Copies have a pool of their own, since they are not bounded by the queue, and a frozen
// file system takes all the threads that they are allowed.
type site struct{ pieces, copies *ioloop.Pool }

const maxCopiers = 16

// siteOn returns the site on core, or for nil one that runs anywhere. It starts no thread.
func (v *volume) siteOn(core xfer.Core) *site {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.sites[core] == nil {
		pool := func(limit int) *ioloop.Pool {
			cfg := ioloop.PoolConfig{Thread: v.threads, Limit: limit}
			if core != nil {
				cfg.Attach = core.Attach
			}
			return ioloop.NewPool(cfg)
		}
		v.sites[core] = &site{pieces: pool(maxDepth + maxOverdue), copies: pool(maxCopiers)}
	}
	return v.sites[core]
}

// stop ends the threads of a volume that no file uses any more.
func (v *volume) stop() {
	for _, s := range v.sites {
		s.pieces.Close()
		s.copies.Close()
	}
}

// noteCall keeps evidence of a call that has taken longer than is allowed. A wait for a P is not the
// device's doing, and a thread that was slow to begin the call is taken to have been as slow to return.
func (v *volume) noteCall(call *stopwatch, asked time.Time, allowed time.Duration) {
	if call.took <= allowed {
		return
	}
	forP, _ := platform.WaitedForP(call.began)
	from, to := call.began.Add(allowed), call.began.Add(call.took-forP-call.began.Sub(asked))
	if !to.After(from) {
		return
	}
	slow := &v.slow
	slow.mu.Lock()
	defer slow.mu.Unlock()
	if from.Before(slow.from) || call.began.After(slow.to) {
		slow.from = from
	}
	if to.After(slow.to) {
		slow.to = to
	}
}

// slowSince is how much of the time since t is known to have been slow.
func (v *volume) slowSince(t time.Time) time.Duration {
	slow := &v.slow
	slow.mu.Lock()
	defer slow.mu.Unlock()
	return max(min(slow.to.Sub(t), slow.to.Sub(slow.from)), 0)
}

func (v *volume) closeMedium(m medium) error {
	v.closing.Lock()
	defer v.closing.Unlock()
	v.closeCall.start()
	defer v.closeCall.stop()
	return m.close()
}
