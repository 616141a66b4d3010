package frozen

import (
	"errors"
	"os/exec"
	"runtime"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

const supported = true

func startUnshared(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
	return cmd.Start()
}

func setFrozen(dir string, frozen bool) error {
	const fiFreeze, fiThaw = 0xc0045877, 0xc0045878
	fd, err := unix.Open(dir, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	if frozen {
		return unix.IoctlSetInt(fd, fiFreeze, 0)
	}
	if err := unix.IoctlSetInt(fd, fiThaw, 0); !errors.Is(err, unix.EINVAL) { // not frozen
		return err
	}
	return nil
}

// thawAtExit starts a process that thaws dir when the returned function is called,
// or when this process dies. A process with a blocked write cannot finish dying,
// so its pipes stay open. Its other threads do end, and the signal follows that.
func thawAtExit(t testing.TB, dir string) (thaw func()) {
	tool(t, "fsfreeze", "--version")
	cmd := exec.Command("sh", "-c", `trap : TERM; read -r line; fsfreeze --unfreeze "$0"`, dir)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGTERM}
	stdin, err := cmd.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	started, ended := make(chan error), make(chan struct{})
	go func() {
		runtime.LockOSThread() // the signal comes when this thread ends
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		if started <- err; err == nil {
			_ = cmd.Wait() // it fails if nothing was frozen
		}
		close(ended)
	}()
	if err := <-started; err != nil {
		t.Fatal(err)
	}
	return func() {
		_ = stdin.Close()
		<-ended
	}
}
