package platform

import (
	"bytes"
	"runtime"
)

// Bubble tells one testing/synctest bubble from another, and is "" outside them. Only the first
// line of a stack trace shows that: "goroutine 7 [running, synctest bubble 2]:".
func Bubble() string {
	if !Virtual() {
		return ""
	}
	trace := make([]byte, 128)
	_, rest, _ := bytes.Cut(trace[:runtime.Stack(trace, false)], []byte("synctest bubble "))
	return "bubble " + string(rest[:len(rest)-len(bytes.TrimLeft(rest, "0123456789"))])
}
