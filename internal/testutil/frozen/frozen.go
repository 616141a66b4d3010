// Package frozen gives tests a disk of their own, whose file systems they can
// freeze. A write to a frozen file system blocks in the kernel, where no signal
// reaches it, until the thaw.
//
//	func TestStuckWriter(t *testing.T) {
//		if !frozen.Isolate(t) {
//			return
//		}
//		fs := frozen.Mount(t, 1)[0]
//		...
//		fs.Freeze()
//		defer fs.Thaw()
//
// The disk is a loop device on a temporary image, and is mounted in a mount
// namespace of the test's own. All this needs Linux, root, and Debian's packages
// mount, util-linux and e2fsprogs. Without them the test is skipped.
package frozen

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// isolated is set in the environment of the process that Isolate starts.
const isolated = "IRS_FROZEN_TEST"

// Isolate runs the calling test again, in a process with a mount namespace of its
// own. There it returns true. Here it waits for that process, fails or skips the
// test if the process did, and returns false. Call it first in a top-level test.
func Isolate(t *testing.T) bool {
	t.Helper()
	if os.Getenv(isolated) == t.Name() {
		return true
	}
	if !supported || os.Geteuid() != 0 {
		t.Skip("mounting a file system needs Linux and root")
	}
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(self)
	for _, arg := range os.Args[1:] { // the test's own flags, and its time limit
		if !strings.HasPrefix(arg, "-test.") || strings.HasPrefix(arg, "-test.timeout=") {
			cmd.Args = append(cmd.Args, arg)
		}
	}
	cmd.Args = append([]string{self, "-test.v", "-test.run=^" + regexp.QuoteMeta(t.Name()) + "$"}, cmd.Args[1:]...)
	cmd.Env = append(os.Environ(), isolated+"="+t.Name(), "GORACE=atexit_sleep_ms=0")
	var out strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &out
	if err := startUnshared(cmd); err != nil {
		t.Skipf("no private mount namespace: %v", err)
	}
	switch err := cmd.Wait(); {
	case err != nil:
		t.Fatalf("%v\n%s", err, &out)
	case strings.Contains(out.String(), "--- SKIP: "+t.Name()+" "):
		t.Skip(out.String())
	case testing.Verbose():
		t.Log(out.String())
	}
	return false
}

// tool runs a program and returns its output. It skips the test if that fails.
func tool(t testing.TB, name string, args ...string) string {
	t.Helper()
	out, err := exec.Command(name, args...).CombinedOutput()
	if err != nil {
		t.Skipf("needs %s: %v: %s", name, err, out)
	}
	return strings.TrimSpace(string(out))
}

// Device returns the path of a new block device, filled with zeros, that lasts
// until the test ends.
func Device(t testing.TB, size int64) string {
	t.Helper()
	if !supported || os.Geteuid() != 0 {
		t.Skip("a loop device needs Linux and root")
	}
	image := filepath.Join(t.TempDir(), "image")
	if err := os.WriteFile(image, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if err := os.Truncate(image, size); err != nil {
		t.Fatal(err)
	}
	loop := tool(t, "losetup", "--find", "--show", "--partscan", image)
	held, err := os.Open(loop)
	if err != nil {
		tool(t, "losetup", "--detach", loop)
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = held.Close() })
	// This takes effect at the last close, so not even a crash leaves the device.
	tool(t, "losetup", "--detach", loop)
	return loop
}

// Size is the size of each file system.
const Size = 128 << 20

// An FS is a mounted ext4 file system.
type FS struct {
	Dir string // where it is mounted
	t   testing.TB
}

// Mount returns n empty file systems, on the partitions of one new disk. They are
// thawed when the test ends, or if its process dies. It needs [Isolate].
func Mount(t testing.TB, n int) []*FS {
	t.Helper()
	if os.Getenv(isolated) == "" {
		t.Fatal("frozen.Mount outside a mount namespace: call frozen.Isolate first")
	}
	const sector = 512
	disk := Device(t, int64(n)*Size)
	var all []*FS
	for i := range n {
		fs, partition := &FS{Dir: t.TempDir(), t: t}, fmt.Sprintf("%sp%d", disk, i+1)
		tool(t, "addpart", disk, fmt.Sprint(i+1), fmt.Sprint(i*(Size/sector)), fmt.Sprint(Size/sector))
		tool(t, "mkfs.ext4", "-q", "-b", "4096", "-E", "nodiscard", partition)
		tool(t, "mount", "-t", "ext4", partition, fs.Dir)
		t.Cleanup(func() { _ = exec.Command("umount", "--lazy", fs.Dir).Run() })
		t.Cleanup(thawAtExit(t, fs.Dir))
		all = append(all, fs)
	}
	return all
}

// Freeze returns once writes block. Cleanups that were registered after Mount run
// before its thaw, so a test should also defer Thaw. Any goroutine may call it.
func (fs *FS) Freeze() {
	if err := setFrozen(fs.Dir, true); err != nil {
		fs.t.Errorf("freezing %s: %v", fs.Dir, err)
	}
}

// Thaw lets writes go on. It does nothing if the file system is not frozen.
func (fs *FS) Thaw() {
	if err := setFrozen(fs.Dir, false); err != nil {
		fs.t.Errorf("thawing %s: %v", fs.Dir, err)
	}
}
