package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/goirs/go-irs/internal/testutil/load"
)

// orderEnv holds the order of a copy of this program.
const orderEnv = "IRS_SCOREBOARD_ORDER"

// An order tells a copy of this program to be a contender at a row, or a helper.
type order struct {
	Row, Contender string
	Length         time.Duration
	Size           int
	Dir            string

	Helper string
	Args   []string
}

// An outcome is what a contender leaves in its directory.
type outcome struct {
	Figures map[string]float64
	Size    int
}

func (o order) outcomeFile() string { return filepath.Join(o.Dir, ".outcome") }

// limit is when a contender is taken to hang.
func (o order) limit() time.Duration { return 4*o.Length + time.Minute }

func (o order) command(ctx context.Context) *exec.Cmd {
	text, _ := json.Marshal(o)
	cmd := exec.CommandContext(ctx, self())
	cmd.Env = append(os.Environ(), orderEnv+"="+string(text))
	cmd.SysProcAttr = load.OwnSession()
	return cmd
}

// launch starts a command of [order.command], which lives no longer than this process.
func launch(cmd *exec.Cmd, realTime bool) error {
	_, err := cmd.StdinPipe() // cmd holds it open
	if err != nil {
		return err
	}
	return withPolicy(realTime, cmd.Start)
}

// carryOut runs a contender in a new process, with a new directory under parent.
func (o order) carryOut(ctx context.Context, parent string) (result outcome, err error) {
	o.Dir, err = os.MkdirTemp(parent, "irs-scoreboard")
	if err != nil {
		return result, err
	}
	defer os.RemoveAll(o.Dir)
	ctx, cancel := context.WithTimeout(ctx, o.limit())
	defer cancel()
	var said bytes.Buffer
	cmd := o.command(ctx)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = os.Stderr, &said, 5*time.Second
	err = launch(cmd, o.Contender == roundRobin)
	if err != nil {
		return result, err
	}
	err = cmd.Wait()
	_, _ = os.Stderr.Write(said.Bytes())
	if err != nil {
		firstLine, _, _ := strings.Cut(said.String(), "\n")
		if ctx.Err() != nil {
			firstLine = fmt.Sprint("it had not ended after ", o.limit())
		}
		return result, errors.New(cmp.Or(firstLine, err.Error()))
	}
	text, err := os.ReadFile(o.outcomeFile())
	if err != nil {
		return result, err
	}
	err = json.Unmarshal(text, &result)
	return result, err
}

// obeyIfAsked does the work of a busy process, a contender or a helper and exits, if this process is one.
func obeyIfAsked() {
	load.HogIfAsked()
	text := os.Getenv(orderEnv)
	if text == "" {
		return
	}
	var o order
	check(json.Unmarshal([]byte(text), &o))
	go func() {
		_, _ = io.Copy(io.Discard, lifeline())
		os.Exit(1)
	}()
	if o.Helper != "" {
		helpers[o.Helper](o.Args)
	} else {
		o.contend()
	}
	os.Exit(0)
}

func (o order) contend() {
	r := rows[slices.IndexFunc(rows, func(r row) bool { return r.title() == o.Row })]
	r.length = o.Length
	check(limitCPUTime(o.limit()))
	if r.host&unprivileged != 0 {
		check(dropPrivilege(o.Dir))
	}
	t := newTrial(r, o.Dir, o.Size)
	if o.Contender == library {
		r.workload.library(t)
	} else {
		r.workload.plain(t)
	}
	check(os.WriteFile(o.outcomeFile(), must(json.Marshal(outcome{t.figures, t.size})), 0o600))
}

// A helper is another process that a trial needs, such as a client.
type helper string

var helpers = map[string]func(args []string){}

// newHelper declares a helper. Call it for a package's variable, so that every copy of the program does.
func newHelper(name string, main func(args []string)) helper {
	helpers[name] = main
	return helper(name)
}

// started keeps the helpers' pipes from being collected.
var started []*exec.Cmd

// start runs the helper in a session of its own under the normal policy, and returns its standard
// output. It ends with the trial, if not before.
func (h helper) start(args ...string) io.Reader {
	cmd := order{Helper: string(h), Args: args}.command(context.Background())
	cmd.Stderr = os.Stderr
	out := must(cmd.StdoutPipe())
	check(launch(cmd, false))
	started = append(started, cmd)
	return out
}
