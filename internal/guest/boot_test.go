//go:build linux && amd64 && !irs_portable

package guest

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

const (
	kernelEnv = "IRS_GUEST_KERNEL"

	// passed is the last line that the guest prints if all went well.
	passed = "guest: passed"
)

// binaries are the guest's test binaries, by package. The first process is this package's.
var binaries = map[string]string{".": "init", "../../sched/link": "link.test"}

// boot runs the tests that -run selects in a guest.
func boot(t *testing.T) {
	unpacked := os.Getenv(kernelEnv)
	if unpacked == "" {
		t.Skipf("%s does not name an unpacked kernel: run .ci/guest", kernelEnv)
	}
	kernels, _ := filepath.Glob(filepath.Join(unpacked, "boot", "vmlinuz-*"))
	require.Len(t, kernels, 1, "kernels in %s/boot", unpacked)

	initramfs := filepath.Join(t.TempDir(), "initramfs")
	require.NoError(t, os.WriteFile(initramfs, archive(guestFiles(t, unpacked)), 0o600))

	ctx, cancel := context.WithTimeout(t.Context(), 8*time.Minute)
	defer cancel()
	qemu := exec.CommandContext(ctx, "qemu-system-x86_64",
		"-accel", "tcg", "-smp", "8", "-m", "1024", "-nodefaults", "-nic", "none", "-display", "none", "-serial", "stdio", "-no-reboot",
		"-kernel", kernels[0], "-initrd", initramfs, "-append", "console=ttyS0 loglevel=1 panic=-1 mitigations=off cryptomgr.notests")
	var out bytes.Buffer
	qemu.Stdout = io.MultiWriter(&out, t.Output())
	qemu.Stderr = qemu.Stdout
	require.NoError(t, qemu.Run())
	require.True(t, strings.Contains(out.String(), passed), "the tests failed in the guest")
}

// guestFiles returns the guest's files by name.
func guestFiles(t *testing.T, unpacked string) map[string][]byte {
	files := map[string][]byte{"run": []byte(flag.Lookup("test.run").Value.String())}
	for pkg, name := range binaries {
		path := filepath.Join(t.TempDir(), name)
		build := exec.Command("go", "test", "-c", "-vet=off", "-ldflags=-s", "-o", path, pkg)
		build.Env = append(os.Environ(), "CGO_ENABLED=0")
		out, err := build.CombinedOutput()
		require.NoError(t, err, "%s", out)
		files[name], err = os.ReadFile(path)
		require.NoError(t, err)
	}
	require.NoError(t, filepath.WalkDir(unpacked, func(path string, _ fs.DirEntry, err error) error {
		name, _, _ := strings.Cut(filepath.Base(path), ".ko")
		if err == nil && strings.Contains(path, ".ko") && slices.Contains(modules, name) {
			files[filepath.Base(path)], err = os.ReadFile(path)
		}
		return err
	}))
	return files
}

// archive packs executable files in cpio's format "newc", from which Linux fills its first file system.
func archive(files map[string][]byte) []byte {
	var b bytes.Buffer
	write := func(p []byte) {
		b.Write(p)
		b.Write(make([]byte, -b.Len()&3))
	}
	add := func(name string, data []byte) {
		// The fields are inode, mode, owner, group, links, time, size, four device numbers, the name's size and a checksum.
		b.WriteString("070701")
		for _, field := range []int{0, unix.S_IFREG | 0o755, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(name) + 1, 0} {
			fmt.Fprintf(&b, "%08x", field)
		}
		write([]byte(name + "\x00"))
		write(data)
	}
	for name, data := range files {
		add(name, data)
	}
	add("TRAILER!!!", nil)
	return b.Bytes()
}
