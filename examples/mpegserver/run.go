package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/goirs/go-irs/examples/internal/cli"
	"github.com/goirs/go-irs/examples/internal/clip"
	"github.com/goirs/go-irs/irs"
)

type options struct {
	addr, folder string
	cpus         []int
	megabits     float64
	stall, drain time.Duration
}

func parseOptions(args []string, stderr io.Writer) (o options, err error) {
	flags := flag.NewFlagSet("mpegserver", flag.ContinueOnError)
	flags.SetOutput(io.Discard) // the caller prints errors
	flags.StringVar(&o.addr, "addr", "127.0.0.1:8080", "the `address` to listen on")
	flags.Func("cpus", "the `cores` that filters run on, such as 0,1 (default all but one)", o.setCPUs)
	bandwidth := flags.String("bandwidth", "1000", "what viewers may use of the network: a `rate` such as 800k or 30M, or a number of Mbit/s")
	flags.DurationVar(&o.stall, "stall", 10*time.Second, "drop a client that takes this long over its request, or takes no video for this long")
	flags.DurationVar(&o.drain, "drain", 30*time.Second, "after SIGTERM, let viewers watch on for this long")
	folders, err := cli.Parse(flags, args)
	if len(folders) > 0 {
		o.folder = folders[0]
	}
	bits, isRate := cli.BitRate(*bandwidth, 1e6)
	o.megabits = bits / 1e6
	switch {
	case errors.Is(err, flag.ErrHelp):
		fmt.Fprintln(stderr, "usage: mpegserver [flags] [FOLDER]")
		flags.SetOutput(stderr)
		flags.PrintDefaults()
	case err != nil:
		err = fmt.Errorf("%w: see -help", err)
	case len(folders) > 1:
		err = fmt.Errorf("%q is a second folder: give one", folders[1])
	case !isRate || !(o.megabits >= 0.001 && o.megabits <= 1e6):
		err = fmt.Errorf("-bandwidth is %s: give from 1k to 1000G bits per second, as in 30M, or a number of Mbit/s", *bandwidth)
	case o.stall < 4*period:
		err = fmt.Errorf("-stall is %v: give at least %v", o.stall, 4*period)
	case o.drain < 0:
		err = fmt.Errorf("-drain is %v: give 0 or more", o.drain)
	}
	return o, err
}

func (o *options) setCPUs(list string) error {
	o.cpus = nil
	for field := range strings.SplitSeq(list, ",") {
		cpu, err := strconv.Atoi(field)
		if err != nil {
			return errors.New("give numbers with commas between them")
		}
		o.cpus = append(o.cpus, cpu)
	}
	return nil
}

// run serves until SIGTERM or an interrupt.
func run(args []string, stderr io.Writer) error {
	o, err := parseOptions(args, stderr)
	if errors.Is(err, flag.ErrHelp) {
		return nil
	} else if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, os.Interrupt)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once

	example := "NAME"
	if o.folder == "" {
		if o.folder, err = os.MkdirTemp("", "mpegserver"); err != nil {
			return err
		}
		defer os.RemoveAll(o.folder)
		if example, err = clip.Name, writeClip(o.folder); err != nil {
			return err
		}
	}
	root, err := os.OpenRoot(o.folder)
	if err != nil {
		return fmt.Errorf("%w: give a folder of MPEG files, or none for the built-in clip", err)
	}
	defer root.Close()

	log := slog.New(slog.NewTextHandler(stderr, nil))
	sched, err := irs.New(schedulerConfig(o.cpus, o.megabits*1e6/8, log))
	if err != nil {
		return err
	}
	defer sched.Close()
	listener, err := net.Listen("tcp", o.addr)
	if err != nil {
		return fmt.Errorf("%w: give another -addr", err)
	}
	base := "http://" + listener.Addr().String()
	log.Info("serving", "list", base+"/", "video", base+"/video/"+example, "dashboard", base+"/debug/irs/", "guarantee", sched.Guarantee())
	s := &server{sched: sched, admit: admitTo(sched), root: root, log: log, stall: o.stall, drain: o.drain}
	return s.serve(ctx, listener)
}

// writeClip puts the built-in clip in a folder, so that it comes from a disk like any
// other video.
func writeClip(folder string) error {
	video, err := io.ReadAll(clip.Open())
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(folder, clip.Name), video, 0o600)
}
