// Package link moves bytes to and from sockets, and any other reader or writer,
// in deadline order and at a configured bandwidth. Package irs uses it for every
// read and write that is not of a regular file.
//
// A link is a named share of the network. A [Task] binds one reader or writer,
// its endpoint, to a link. The link serves its tasks' requests in chunks,
// earliest deadline first, and no faster than its bandwidth. That keeps the
// queue here, where an urgent request can pass the others, and out of the
// kernel and the switch, where it cannot.
//
// A peer that stalls or vanishes affects only the tasks on its own connection,
// and [Task.Cancel] and [Task.Close] end a request promptly even then.
// [Scheduler.Open] can also give a task a timeout, have it poll, or have it keep
// the boundaries of packets.
//
// # Threads
//
// On Linux, sockets and pipes are served with non-blocking system calls.
// [Task.Start] makes the first call itself if the request need not wait. The rest
// is done by a loop: a real-time thread that never waits for any one endpoint, and
// starts when it is first needed. A link has no thread of its own. Under package irs
// each core has a loop, for the tasks that are charged to it; otherwise a scheduler has one.
//
// An endpoint that may block, such as TLS or an [net/http.ResponseWriter], gets a
// relay: a goroutine that makes the calls, with a buffer in between. The order
// and the pace of its bytes are kept, but the goroutine has no priority, so when
// it runs is up to Go and the kernel.
package link
