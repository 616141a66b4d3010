package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// This file holds what has been released, and what scripts rely on. Add to it;
// do not change it.

// programEnv makes a copy of the test binary behave as the program.
const programEnv = "PAPER_TEST_PROGRAM"

func init() {
	if os.Getenv(programEnv) != "" {
		main()
		os.Exit(0)
	}
}

func runProgram(t *testing.T, args ...string) (status int, output string) {
	cmd := exec.CommandContext(t.Context(), os.Args[0], args...)
	cmd.Env = append(os.Environ(), programEnv+"=1")
	out, err := cmd.CombinedOutput()
	require.NotNil(t, cmd.ProcessState, err)
	return cmd.ProcessState.ExitCode(), string(out)
}

func TestReleasedFlags(t *testing.T) {
	plots := t.TempDir()
	status, out := runProgram(t, "-svg", plots, "-disk", "3.7e6", "-seed", "2", "-trials", "1",
		"-figure7=false", "-length", "1s", "-hogs", "0", "-files", t.TempDir())
	require.Zero(t, status, out)
	assert.FileExists(t, filepath.Join(plots, "figure5.svg"))
	assert.FileExists(t, filepath.Join(plots, "figure6.svg"))
}

func TestReleasedDefaultsAndExitStatuses(t *testing.T) {
	status, help := runProgram(t, "-h")
	assert.Zero(t, status)
	for name, value := range map[string]string{"disk": `3\.7e\+06`, "seed": "1", "trials": "101", "length": "3s"} {
		assert.Regexp(t, `-`+name+` .*\n.*\(default `+value+`\)`, help)
	}
	status, _ = runProgram(t, "-figure7", "-hogs", "-1")
	assert.Equal(t, 1, status)
	status, _ = runProgram(t, "plots")
	assert.Equal(t, 2, status)
}
