package load

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync/atomic"
	"time"
)

// hogEnv tells a copy of the running program how long to spin.
const hogEnv = "IRS_HOG_FOR"

var mayHog atomic.Bool

// HogIfAsked spins and then exits, if [Hogs] started this process. Otherwise it returns at once.
// A program that uses Hogs calls it first in main or TestMain.
func HogIfAsked() {
	mayHog.Store(true)
	limit, err := time.ParseDuration(os.Getenv(hogEnv))
	if err != nil {
		return
	}
	parent := os.Getppid()
	for end := time.Now().Add(limit); time.Now().Before(end) && os.Getppid() == parent; {
		spin(1 << 20)
	}
	os.Exit(0)
}

// Hogs starts n busy copies of this program, each in a session of its own, as separate services
// are. They end at stop, after limit, or with this process, whichever is first.
func Hogs(n int, limit time.Duration) (stop func(), err error) {
	if n > 0 && !mayHog.Load() {
		return nil, errors.New("starting busy processes: call load.HogIfAsked first in main or TestMain, or each copy would run the whole program")
	}
	self, err := os.Executable()
	if err != nil {
		return nil, fmt.Errorf("starting busy processes: %w", err)
	}
	var hogs []*exec.Cmd
	stop = func() {
		for _, hog := range hogs {
			_ = hog.Process.Kill()
		}
		for _, hog := range hogs {
			_ = hog.Wait()
		}
	}
	for range n {
		hog := exec.Command(self)
		hog.Env = append(os.Environ(), hogEnv+"="+limit.String(), "GOMAXPROCS=1")
		hog.SysProcAttr = OwnSession()
		err := hog.Start()
		if err != nil {
			stop()
			return nil, fmt.Errorf("starting busy processes: %w", err)
		}
		hogs = append(hogs, hog)
	}
	return stop, nil
}
