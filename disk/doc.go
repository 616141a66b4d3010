// Package disk schedules file I/O, so that periodic reads and writes keep their
// deadlines however much other I/O there is. Package irs uses it for the files in a
// graph, and it also works alone.
//
// # Best-effort I/O
//
// A [Scheduler] opens a [File] beside an ordinary *os.File. Its [File.ReadAt] and
// [File.WriteAt] take the time that requests with a deadline leave:
//
//	s, err := disk.New(disk.Config{})
//	file, err := s.Open(f)
//	n, err := file.ReadAt(p, off)
//
// # Periodic I/O
//
// [File.Reader], [File.Follower] and [File.Writer] make tasks, whose requests carry
// deadlines:
//
//	task, err := file.Reader(len(frame), false)
//	task.Start(sched.Request{Deadline: due, Data: frame, Done: wake})
//	// After wake has been called:
//	result := task.Finish()
//
// A task's Cost is the time for which one request keeps others from the device. Give
// each task the share Cost / (time to its deadline - LeastDelay). If the shares add up
// to no more than the device's Capacity, and the device keeps to its [Profile], every
// deadline is met. Package irs does this admission.
//
// With the zero [Config] each device is measured briefly when it is first used. For a
// rotating disk, use [Calibrate]. A device that turns out slower than its profile
// reports a lower capacity.
//
// # How it works
//
// Requests are served in order of physical position while deadlines allow, and in
// order of deadline otherwise: the DS-SCAN of Gopalan and Chiueh, "Multi-Resource
// Allocation and Scheduling for Periodic Soft Real-Time Applications". A large request
// is cut into pieces, and the work in flight is bounded, so an urgent request never
// waits long.
//
// Reads bypass the page cache with O_DIRECT, because a cache moves the device's work to times
// that no scheduler chose. A Reader that knows its period keeps a ring of its own instead, which
// is refilled by the time that it would run dry. A Writer fills the page cache, and has its
// write-back scheduled. Sizes, offsets and buffers need no alignment. Where the system refuses
// something, [File.Fallback] says what is done instead.
package disk
