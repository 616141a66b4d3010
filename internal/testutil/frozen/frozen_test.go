package frozen

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestWritesWaitForTheThaw(t *testing.T) {
	if !Isolate(t) {
		return
	}
	both := Mount(t, 2)
	both[0].Freeze()
	defer both[0].Thaw()
	written := make(chan error)
	go func() { written <- os.WriteFile(filepath.Join(both[0].Dir, "file"), []byte("x"), 0o600) }()
	require.NoError(t, os.WriteFile(filepath.Join(both[1].Dir, "file"), []byte("x"), 0o600))
	select {
	case err := <-written:
		t.Fatalf("the write returned %v while frozen", err)
	case <-time.After(50 * time.Millisecond):
	}
	both[0].Thaw()
	require.NoError(t, <-written)
}
