package irs

import (
	"fmt"

	"github.com/goirs/go-irs/internal/platform"
)

// A Mutex guards state that tasks share with each other or with goroutines. Its holder, task or
// goroutine, runs at the priority of its most urgent waiter, so a task waits only for the work that
// is done under the lock. With a [sync.Mutex] it also waits for whatever else has the holder's core.
// Admission does not know of that wait: keep it short, and leave room for it in the deadline. A miss
// that it causes names the holder.
//
// The zero Mutex is unlocked, and must not be copied once it is in use. It differs from a
// sync.Mutex in these ways:
//
//   - The goroutine that locked it unlocks it.
//   - That goroutine is locked to its thread meanwhile, as by [runtime.LockOSThread]. So it must
//     not resume an iterator of [iter.Pull] that was made without the lock.
//   - Tasks go first. Goroutines get it strictly in order of arrival, which is slower where many contend.
//   - A goroutine that waits for it in a testing/synctest bubble is durably blocked.
//
// Without real-time priority there is none to inherit, and a Mutex only excludes. In the portable
// build each call takes microseconds.
type Mutex struct{ lock platform.Lock }

// Lock takes the mutex, and waits for it if need be. Where it can tell that it would wait for ever,
// as when the caller holds the mutex already, it panics with an error that wraps [ErrInvalid].
func (m *Mutex) Lock() { misused(m.lock.Lock()) }

// Unlock releases the mutex. If the caller does not hold it, it panics with an error that wraps [ErrInvalid].
func (m *Mutex) Unlock() { misused(m.lock.Unlock()) }

// misused panics, since a [sync.Locker] can neither return an error nor safely go on.
func misused(err error) {
	if err != nil {
		panic(fmt.Errorf("irs: Mutex: %w", invalid("%v", err)))
	}
}
