// Webrtc is a radio station for browsers. It serves a page on which each visitor hears one live
// G.711 stream, and refuses a new listener rather than let the others' audio break up.
//
//	webrtc [flags]
//
// Open http://127.0.0.1:8080. The scheduler's live page is at /debug/irs/. See README.md.
//
// All the scheduling is in station.go.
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
	"syscall"
	"time"

	"github.com/goirs/go-irs/irs"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stderr)
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "webrtc:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, stderr io.Writer) error {
	flags := flag.NewFlagSet("webrtc", flag.ContinueOnError)
	flags.SetOutput(stderr)
	addr := flags.String("addr", "127.0.0.1:8080", "the `address` of the page over TCP, and of the audio over UDP")
	megabits := flags.Float64("bandwidth", 1000, "the network's bandwidth, in `Mbit/s`")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if flags.NArg() > 0 {
		return fmt.Errorf("unexpected argument %q: see -help", flags.Arg(0))
	}

	log := slog.New(slog.NewTextHandler(stderr, nil))
	scheduler, err := irs.New(irs.Config{Links: map[string]float64{"default": *megabits * 1e6 / 8}, Logger: log})
	if err != nil {
		return err
	}
	defer scheduler.Close()
	listener, err := net.Listen("tcp", *addr)
	if err != nil {
		return err
	}
	defer listener.Close()
	station, err := newStation(scheduler, listener.Addr().String())
	if err != nil {
		return err
	}
	defer station.close()
	web := &http.Server{Handler: newServer(scheduler, station), ReadTimeout: 10 * time.Second}
	defer context.AfterFunc(ctx, func() { _ = web.Close() })()
	log.Info("on air", "url", "http://"+listener.Addr().String(), "guarantee", scheduler.Guarantee())
	if err := web.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
