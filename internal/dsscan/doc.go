// Package dsscan decides which request a disk serves next. It has no clock,
// thread or system call, so the same code runs a device and a simulation.
//
// The algorithm is Deadline Sensitive SCAN, from section 3.4 of Gopalan and
// Chiueh, "Multi-Resource Allocation and Scheduling for Periodic Soft Real-Time
// Applications". Every request waits in a queue ordered by position, and those
// with a deadline also in a queue ordered by deadline. The next request by
// position is served if it would end before the first start deadline, the last
// instant from which all deadlines can still be met. Otherwise the most urgent
// request is served, and the scan resumes from there.
//
// Three things are added. The start deadline leaves room for admitted requests
// that have yet to arrive. Several requests may be in flight, up to a bounded
// amount of work. And best-effort requests do not starve.
//
// A driver calls [Queue.Add] when a request arrives, [Queue.Pick] until it
// returns nil after every event, and [Queue.Remove] when a request is complete.
// A request that is served in pieces gets [Queue.Continue] after each but the
// last.
//
// # Guarantee
//
// Let each request be given Work/(Deadline - arrival) of the device. If those
// rates never add up to more than [Config.Reserved], no piece takes longer than
// its Cost, and the rest of the device, less [RescueShare], covers what may be
// in flight within the shortest such window, then no deadline is missed.
package dsscan
