// Mixer is a G.711 conference bridge. Each caller sends it RTP, and gets back
// every 20 ms what the other callers say. It refuses a new caller rather than let
// the others' audio break up.
//
//	mixer [flags]
//	curl -X POST 'http://127.0.0.1:8080/calls?port=5004'
//
// The scheduler's live page is at /debug/irs/. See README.md.
//
// All the scheduling is in bridge.go.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/goirs/go-irs/irs"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stderr)
	if stop(); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "mixer:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, stderr io.Writer) error {
	flags := flag.NewFlagSet("mixer", flag.ContinueOnError)
	flags.SetOutput(stderr)
	addr := flags.String("addr", "127.0.0.1:8080", "the `address` to take calls on")
	megabits := flags.Float64("bandwidth", 1000, "the network's bandwidth in each direction, in `Mbit/s`")
	var cpus []int
	flags.Func("cpus", "the `cores` to mix on, as in 2,3 (default all but one)", func(list string) error {
		for field := range strings.SplitSeq(list, ",") {
			cpu, err := strconv.Atoi(strings.TrimSpace(field))
			if err != nil {
				return errors.New("give numbers and commas")
			}
			cpus = append(cpus, cpu)
		}
		return nil
	})
	if err := flags.Parse(args); err != nil {
		return err
	}
	if flags.NArg() > 0 {
		return fmt.Errorf("unexpected argument %q: see -help", flags.Arg(0))
	}
	if valid := *megabits >= 0.1 && *megabits <= 1e6; !valid { // NaN is neither
		return fmt.Errorf("a bandwidth of %g is out of range: give Mbit/s, from 0.1 to 1000000", *megabits)
	}

	log := slog.New(slog.NewTextHandler(stderr, nil))
	cfg := schedulerConfig(*megabits * 1e6 / 8)
	cfg.CPUs, cfg.Logger = cpus, log
	scheduler, err := irs.New(cfg)
	if err != nil {
		return err
	}
	defer scheduler.Close()
	listener, err := net.Listen("tcp", *addr)
	if err != nil {
		return err
	}
	defer listener.Close()
	host, _, _ := net.SplitHostPort(listener.Addr().String())
	bridge, err := newBridge(scheduler, net.JoinHostPort(host, "0"))
	if err != nil {
		return err
	}
	defer bridge.close()
	web := &http.Server{Handler: newServer(bridge), ReadHeaderTimeout: 10 * time.Second}
	defer context.AfterFunc(ctx, func() { _ = web.Close() })()
	log.Info("taking calls", "url", "http://"+listener.Addr().String()+"/calls", "guarantee", scheduler.Guarantee())
	if err := web.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
