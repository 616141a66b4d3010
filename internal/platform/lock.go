package platform

import (
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Misuses of a [Lock].
var (
	errRelocked  = errors.New("Lock by the goroutine that holds it, which would wait for ever: unlock it first")
	errNotLocked = errors.New("Unlock of a mutex that is not locked: pair each Unlock with one Lock")
	errNotHolder = errors.New("Unlock by a goroutine that does not hold it: unlock it on the goroutine that locked it")
)

// A Lock is a mutex with priority inheritance whose holder, unlike that of a [Mutex], may do anything.
//
// The kernel passes priority between threads, so the holder is locked to its thread. A goroutine
// that waited in the kernel would take a thread too. So goroutines first wait for their turn among
// themselves, and only the library's threads go straight for the lock.
type Lock struct {
	owner    atomic.Uint32  // a priority-inheriting futex
	holder   atomic.Uintptr // see holderID
	turns    turns
	watchers atomic.Int32 // waiters that want to know who held it

	// Under the lock.
	inTurn bool     // the holder has one
	last   LockWait // names the previous holder, if there was a watcher
}

// A LockWait is the time that a thread has waited for Locks, and who made it wait longest.
type LockWait struct {
	Length time.Duration
	Holder any     // the Tag of that one's Thread; nil for a goroutine
	PC     uintptr // where it unlocked; 0 if that is not known

	longest time.Duration
}

// Function names the function in which the holder unlocked, or is empty.
func (w LockWait) Function() string { return runtime.FuncForPC(w.PC - 1).Name() }

func (w *LockWait) add(length time.Duration, holder LockWait) {
	w.Length += length
	if length >= w.longest {
		w.Holder, w.PC, w.longest = holder.Holder, holder.PC, length
	}
}

// Lock takes the lock, unless it returns an error.
func (l *Lock) Lock() error {
	runtime.LockOSThread()
	id := holderID()
	if l.holder.Load() == id {
		runtime.UnlockOSThread()
		return errRelocked
	}
	inTurn := lockedSelf() == nil
	hasTurn := !inTurn || l.turns.take()
	if !hasTurn || !tryAcquire(&l.owner) {
		err := l.wait(hasTurn, inTurn)
		if err != nil {
			runtime.UnlockOSThread()
			return err
		}
		id = holderID()
	}
	l.holder.Store(id)
	l.inTurn = inTurn
	return nil
}

// wait is the rest of Lock, if somebody is in the way.
func (l *Lock) wait(hasTurn, inTurn bool) error {
	self, began := Self(), time.Now()
	if self != nil {
		l.watchers.Add(1)
		defer l.watchers.Add(-1)
	}
	if !hasTurn {
		runtime.UnlockOSThread()
		l.turns.wait(self != nil)
		runtime.LockOSThread()
	}
	err := acquire(&l.owner)
	switch {
	case err != nil && inTurn:
		l.turns.pass()
	case err == nil && self != nil:
		self.LockWait.add(time.Since(began), l.last)
	}
	return err
}

// Unlock releases the lock, unless it returns an error. It is for a method that the program calls.
func (l *Lock) Unlock() error {
	switch l.holder.Load() {
	case holderID():
	case 0:
		return errNotLocked
	default:
		return errNotHolder
	}
	l.last = LockWait{}
	if l.watchers.Load() > 0 {
		l.sign()
	}
	inTurn := l.inTurn
	l.holder.Store(0)
	release(&l.owner)
	runtime.UnlockOSThread()
	if inTurn {
		l.turns.pass()
	}
	return nil
}

// sign leaves the holder's name for the next.
func (l *Lock) sign() {
	const ours = 4 // runtime.Callers, sign, Unlock, and the method that calls that
	var pc [1]uintptr
	runtime.Callers(ours, pc[:])
	l.last.PC = pc[0]
	if self := Self(); self != nil {
		l.last.Holder = self.Tag
	}
}

// turns lets goroutines go one at a time, in order of arrival. Unlike a sync.Mutex, it lets the
// clock of a synctest bubble move while they wait.
type turns struct {
	wanted atomic.Int32 // by the one whose turn it is, and by those that wait

	mu     sync.Mutex
	queue  []chan struct{}
	passed bool // to one that had yet to join the queue
}

// take reports whether it is the caller's turn. If not, it must wait.
func (t *turns) take() bool { return t.wanted.Add(1) == 1 }

// wait returns when it is the caller's turn. An urgent one goes before all that wait.
func (t *turns) wait(urgent bool) {
	turn := make(chan struct{})
	t.mu.Lock()
	switch {
	case t.passed:
		t.passed = false
		close(turn)
	case urgent:
		t.queue = slices.Insert(t.queue, 0, turn)
	default:
		t.queue = append(t.queue, turn)
	}
	t.mu.Unlock()
	<-turn
}

// pass ends the caller's turn.
func (t *turns) pass() {
	if t.wanted.Add(-1) == 0 {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.queue) == 0 {
		t.passed = true
		return
	}
	close(t.queue[0])
	t.queue[0], t.queue = nil, t.queue[1:]
}
