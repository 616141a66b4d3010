package irs

import (
	"maps"
	"sync"
	"weak"

	"github.com/goirs/go-irs/internal/platform"
)

// defaults holds the default schedulers. That of a bubble is collected once nothing uses it.
var defaults = struct {
	sync.Mutex
	byBubble map[string]weak.Pointer[Scheduler]
	process  *Scheduler // keeps the one outside all bubbles
}{byBubble: map[string]weak.Pointer[Scheduler]{}}

// Default returns the scheduler that [Every] uses, which has the zero [Config]. Use it to add graphs
// beside those loops, or to show them on the live page.
//
// It holds no thread and no goroutine while it has no graph, so it need not be closed. If it is,
// the next call makes another. Each testing/synctest bubble has its own.
func Default() (*Scheduler, error) {
	bubble := platform.Bubble()
	defaults.Lock()
	defer defaults.Unlock()
	if s := defaults.byBubble[bubble].Value(); s != nil && !isClosed(s.draining) {
		return s, nil
	}
	s, err := newScheduler(Config{})
	if err != nil {
		return nil, err
	}
	maps.DeleteFunc(defaults.byBubble, func(_ string, p weak.Pointer[Scheduler]) bool { return p.Value() == nil })
	defaults.byBubble[bubble] = weak.Make(s)
	if bubble == "" {
		defaults.process = s
	}
	return s, nil
}
