package platform

// A SleepCounter is a [Control] that can tell a thread which slept from one which was preempted.
type SleepCounter interface {
	// Sleeps counts the times that the thread has given up its CPU to wait. The thread itself calls it.
	Sleeps() int64
}

// Sleeps is that of a [SleepCounter], and otherwise 0.
func (t *Thread) Sleeps() int64 {
	if c, ok := t.Control.(SleepCounter); ok {
		return c.Sleeps()
	}
	return 0
}
