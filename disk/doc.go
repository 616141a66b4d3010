// Package disk schedules file I/O by deadline, with one dispatcher per device.
//
// A [Scheduler] opens a [File] beside an ordinary *os.File. The File makes
// periodic tasks, [File.Reader] and [File.Writer], whose requests carry
// deadlines, and takes best-effort I/O through [File.ReadAt] and
// [File.WriteAt]. As long as the tasks fit the device's capacity, their
// deadlines leave room for what may be in flight, and the device keeps to its
// [Profile], the deadlines are met however much best-effort I/O there is.
// Package irs does that admission; this package works without it.
//
// Requests are served in order of physical position while deadlines allow, and
// in order of deadline otherwise: the DS-SCAN of Gopalan and Chiueh,
// "Multi-Resource Allocation and Scheduling for Periodic Soft Real-Time
// Applications". A large request is cut into pieces, and the device time in
// flight is bounded, so an urgent request never waits long.
//
// Data bypasses the page cache with O_DIRECT, because a cache moves the
// device's work to times that no scheduler chose. Sizes, offsets and buffers
// need no alignment. Where O_DIRECT is refused the page cache is used, and
// [File.Fallback] says why.
//
// Cost is time on the device: a latency for each piece, plus bytes over
// bandwidth. The dispatcher times what it serves, and lowers the capacity that
// it reports when the device is slower than the tasks were charged.
package disk
