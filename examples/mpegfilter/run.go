package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/goirs/go-irs/examples/internal/mpeg"
	"github.com/goirs/go-irs/irs"
)

// A console is the three standard streams.
type console struct {
	in, out *os.File
	log     io.Writer
}

// Exit statuses.
const (
	exitOK          = 0
	exitFailed      = 1
	exitUsage       = 2
	exitInterrupted = 130
)

// run is the whole program. It returns the exit status.
func run(ctx context.Context, args []string, con console) int {
	opts, err := parseFlags(args, con.log)
	if errors.Is(err, flag.ErrHelp) {
		return exitOK
	} else if err != nil {
		fmt.Fprintf(con.log, "mpegfilter: %v\nRun mpegfilter -h for usage.\n", err)
		return exitUsage
	}
	switch err := filterFile(ctx, opts, con); {
	case err == nil:
		return exitOK
	case errors.Is(err, context.Canceled):
		fmt.Fprintln(con.log, "mpegfilter: interrupted; the output is incomplete")
		return exitInterrupted
	case errors.Is(err, irs.ErrRejected):
		fmt.Fprintf(con.log, "mpegfilter: %v\nTry a lower -rate.\n", err)
	default:
		fmt.Fprintln(con.log, "mpegfilter:", err)
	}
	return exitFailed
}

// filterFile settles all it can about the input before it touches the output.
func filterFile(ctx context.Context, opts options, con console) error {
	src, err := openSource(ctx, opts, con)
	if err != nil {
		return err
	}
	defer src.close()
	filter, err := mpeg.NewFilter(src.info, opts.filter)
	if err != nil {
		return src.refusal(err)
	}
	dst, err := openSink(ctx, opts.output, con.out, src)
	if err != nil {
		return err
	}

	size := src.bytesPerPeriod(opts.rate)
	fmt.Fprintf(con.log, "input      %s: %v\n", src.name, src.info)
	fmt.Fprintf(con.log, "filter     %v, on %d bytes every %v\n", filter, size, period)
	fmt.Fprintf(con.log, "output     %s\n", dst.name)
	switch {
	case !filter.VideoOnly():
	case src.info.Audio:
		fmt.Fprintln(con.log, "note       the audio is left out, and so are the time stamps; -mux keeps them")
	case strings.EqualFold(opts.filter.Name, "drop"):
		fmt.Fprintln(con.log, "note       without time stamps the output plays too fast; -mux adds them")
	}

	if err := dst.finish(play(ctx, src, filter, dst, size, con.log)); err != nil {
		return mpeg.WithRemedy(err, src.path)
	}
	reportStream(con.log, filter.Stats())
	return nil
}
