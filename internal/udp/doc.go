// Package udp makes the system calls for a UDP socket that has many peers.
//
// Go's poller watches each of package net's sockets for room to write, so every datagram that
// leaves wakes the poller's thread, which costs more than the send. A [Conn] is therefore kept
// out of the poller, and only a goroutine that has to wait puts a stand-in for it there.
//
// An [Endpoint] is a task's use of a socket. It moves many datagrams in one call, and never
// blocks. In the portable build it cannot, and a Conn is a socket of package net.
package udp
