package disk

import (
	"fmt"
	"sync"

	"github.com/goirs/go-irs/internal/platform"
	xfer "github.com/goirs/go-irs/internal/transfer"
)

// defaultMemoryShare is the part of the process's memory that rings may take by default.
const defaultMemoryShare = 4

// A memoryBudget bounds the memory of all rings.
type memoryBudget struct {
	given int64 // as in Config

	mu          sync.Mutex
	limit, used int64
}

func (b *memoryBudget) off() bool { return b.given < 0 }

// take reserves n bytes. Those that a stream can do without come only from the first half of the
// limit, so that deep rings do not keep further streams out.
func (b *memoryBudget) take(n int64, essential bool) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.limit == 0 {
		b.limit = b.given
	}
	if b.limit == 0 {
		b.limit = platform.MemoryLimit() / defaultMemoryShare
	}
	if b.used+n > b.limit || !essential && b.used+n > b.limit/2 {
		return fmt.Errorf("%w: the stream needs %d KiB, and others have %d of %d KiB: close some, or raise ReadAhead in the disk's Config",
			xfer.ErrNoMemory, n>>10, b.used>>10, b.limit>>10)
	}
	b.used += n
	return nil
}

func (b *memoryBudget) give(n int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.used -= n
}

// allocate returns n bytes that suit O_DIRECT, and last for as long as f has a user.
func (f *File) allocate(n int, essential bool) ([]byte, error) {
	budget := &f.owner.memory
	err := budget.take(int64(n), essential)
	if err != nil {
		return nil, err
	}
	memory, free, err := mapMemory(n)
	if err != nil {
		budget.give(int64(n))
		return nil, fmt.Errorf("%w: %w: close some streams, or give the process more memory", xfer.ErrNoMemory, err)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.frees = append(f.frees, func() {
		free()
		budget.give(int64(n))
	})
	return memory, nil
}
