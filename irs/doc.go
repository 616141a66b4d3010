// Package irs gives periodic work end-to-end deadlines across CPU, disk and
// network, inside an ordinary process. It implements Gopalan and Chiueh,
// "Multi-Resource Allocation and Scheduling for Periodic Soft Real-Time
// Applications".
//
// A program describes one period of its work as a [Graph] of tasks that read,
// compute and write. [Scheduler.Admit] refuses the graph if it does not fit beside
// those already admitted. Otherwise it gives each task a window within the period
// and returns an [App], which runs the graph once per period.
//
// # Vocabulary
//
//   - A release is the instant at which a period is due to start. Release n is n
//     periods after the first, on the monotonic clock, so nothing drifts.
//   - A task's cost is the time it needs on its resource: a core, a disk or a link.
//   - A task's window is the part of the period that admission set aside for it.
//     The task starts as soon as its parents finish, and its deadline is the end of
//     its window.
//   - A period is missed if it ends after the graph's deadline. Releases that pass
//     meanwhile are skipped. Both are statistics, not errors, and lose no input.
//
// # The guarantee
//
// An admitted graph whose tasks stay within their costs meets its deadlines,
// whatever other graphs do. Where the process may use SCHED_FIFO, that also holds
// against other processes. [Scheduler.Guarantee] says which is in force. The
// deadlines are soft: the Go runtime, the kernel and the hardware can each still
// stall a period, and [App.Stats] then says which task lost the time.
//
// # Design
//
// There is no executor thread. Whichever thread completes a task finishes it and
// starts its children, so a period passes from the clock to the disk to a core to
// a link without waiting for an ordinary thread, and allocates nothing.
package irs
