// Package link moves bytes to and from sockets, and any other reader or writer,
// in deadline order and at a configured bandwidth.
//
// A link is a named share of the network. A [Task] binds one reader or writer,
// its endpoint, to a link. The link serves its tasks' requests in chunks,
// earliest deadline first, and no faster than its bandwidth. That keeps the
// queue here, where an urgent request can pass the others, and out of the
// kernel and the switch, where it cannot.
//
// A peer that stalls or vanishes affects only the tasks on its own connection,
// and [Task.Cancel] and [Task.Close] end a request promptly even then.
//
// Each link has one real-time thread, which never waits for an endpoint. On
// Linux it serves sockets and pipes itself, with non-blocking system calls. An
// endpoint that can only be called in a way that may block, such as TLS or an
// [net/http.ResponseWriter], gets a goroutine to make the calls and a buffer in
// between, and so looks to the thread like one more socket. That goroutine is
// ordinary: the order and the pace of its bytes are kept, but when it runs is up
// to Go and the kernel.
package link
