package link

import (
	"time"

	"github.com/goirs/go-irs/internal/platform"
)

// A stallClock adds up the time that a request has waited for its peer.
type stallClock struct {
	mu           platform.Mutex
	total        time.Duration
	request      time.Time // when the one that total is of began
	began, ended time.Time // of the last wait; ended is zero while that goes on
}

func (c *stallClock) start(request, now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !request.Equal(c.request) {
		c.request, c.total = request, 0
	}
	c.began, c.ended = now, time.Time{}
}

func (c *stallClock) stop(now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended.IsZero() && !c.began.IsZero() {
		c.total, c.ended = c.total+now.Sub(c.began), now
	}
}

func (c *stallClock) since(t time.Time) time.Duration {
	now := time.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.began.IsZero():
		return 0
	case c.ended.IsZero():
		return max(0, min(c.total+now.Sub(c.began), now.Sub(t)))
	}
	return max(0, min(c.total, c.ended.Sub(t)))
}
