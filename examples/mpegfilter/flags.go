package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/goirs/go-irs/examples/internal/mpeg"
)

const usage = `Usage: mpegfilter [flags] [INPUT]

Plays MPEG-1 or MPEG-2 video through a filter in real time, under deadlines.
INPUT is a file, or - for standard input. The default is a built-in clip.

  -filter NAME      copy     change nothing (the default)
                    drop     remove pictures
                    mono     remove colour (MPEG-1)
                    lowpass  remove fine detail (MPEG-1)
                    smooth   requantise towards a steady bit rate (MPEG-1)
  -o OUTPUT         a file, - for standard output, or tcp://HOST:PORT
                    (default: a loopback receiver that discards it)
  -rate BITS        read this many bits per second, as in 1.5M or 800k
                    (default: the stream's own rate)
  -drop b|pb        drop: remove B pictures, or P and B pictures
                    (default: b, or pb if there are no B pictures)
  -coefficients N   lowpass: keep N of each block's 64 (default 6)
  -target BITS      smooth: aim at this many bits per second of video
                    (default: two thirds of the video's mean rate)
`

type options struct {
	input, output string
	rate          int // in bits per second; 0 for the stream's own
	filter        mpeg.Options
}

// parseFlags takes flags on either side of the input's name. If asked for help,
// it prints that and returns flag.ErrHelp.
func parseFlags(args []string, help io.Writer) (options, error) {
	var o options
	flags := flag.NewFlagSet("mpegfilter", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.StringVar(&o.filter.Name, "filter", "", "")
	flags.Func("o", "", func(name string) error {
		if o.output = name; name == "" {
			return errors.New("give a file, - or tcp://HOST:PORT")
		}
		return nil
	})
	flags.StringVar(&o.filter.Drop, "drop", "", "")
	flags.Func("rate", "", bitRate(&o.rate))
	flags.Func("target", "", bitRate(&o.filter.BitRate))
	flags.Func("coefficients", "", func(text string) (err error) {
		if o.filter.Coefficients, err = strconv.Atoi(text); err != nil || o.filter.Coefficients == 0 {
			return errors.New("give a number from 1 to 64")
		}
		return nil
	})

	err := flags.Parse(args)
	if err == nil && flags.NArg() > 0 {
		if o.input = flags.Arg(0); o.input == "" {
			return o, errors.New("the input's name is empty")
		}
		err = flags.Parse(flags.Args()[1:])
	}
	switch {
	case errors.Is(err, flag.ErrHelp):
		fmt.Fprint(help, usage)
		return o, err
	case err != nil:
		return o, err
	case flags.NArg() > 0:
		return o, fmt.Errorf("%q is a second input; name the output with -o", flags.Arg(0))
	}
	return o, o.filter.Validate()
}

// bitRate returns a parser of rates such as 1500000, 1500k and 1.5M.
func bitRate(into *int) func(string) error {
	return func(text string) error {
		unit := 1.0
		if i := strings.IndexAny(text, "kKMG"); i >= 0 && i == len(text)-1 {
			text, unit = text[:i], map[byte]float64{'k': 1e3, 'K': 1e3, 'M': 1e6, 'G': 1e9}[text[i]]
		}
		number, err := strconv.ParseFloat(text, 64)
		if rate := math.Round(number * unit); err == nil && 1000 <= rate && rate <= 8*mpeg.MaxByteRate {
			*into = int(rate)
			return nil
		}
		return errors.New("give bits per second from 1k to 1G, as in 1.5M")
	}
}
