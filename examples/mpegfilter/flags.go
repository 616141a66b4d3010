package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"strconv"

	"github.com/goirs/go-irs/examples/internal/cli"
	"github.com/goirs/go-irs/examples/internal/mpeg"
)

const usage = `Usage: mpegfilter [flags] [INPUT]

Plays MPEG-1 or MPEG-2 video through a filter in real time, under deadlines.
INPUT is a file, or - for standard input. Without one, it reads what is piped
to it, or else plays a built-in clip.

  -filter NAME      copy     change nothing (the default)
                    drop     remove pictures
                    mono     remove colour (MPEG-1)
                    lowpass  remove fine detail (MPEG-1)
                    smooth   requantise towards a steady bit rate (MPEG-1)
  -mux              write a program stream, with the sound and the time stamps
                    (default: all filters but copy write the video alone)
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
	flags.BoolVar(&o.filter.Mux, "mux", false, "")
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

	inputs, err := cli.Parse(flags, args)
	switch {
	case errors.Is(err, flag.ErrHelp):
		fmt.Fprint(help, usage)
		return o, err
	case err != nil:
		return o, err
	case len(inputs) > 1:
		return o, fmt.Errorf("%q is a second input; name the output with -o", inputs[1])
	case len(inputs) == 1:
		if o.input = inputs[0]; o.input == "" {
			return o, errors.New("the input's name is empty")
		}
	}
	return o, o.filter.Validate()
}

// bitRate returns a parser of rates such as 1500000, 1500k and 1.5M.
func bitRate(into *int) func(string) error {
	return func(text string) error {
		rate, ok := cli.BitRate(text, 1)
		if rate = math.Round(rate); ok && 1000 <= rate && rate <= 8*mpeg.MaxByteRate {
			*into = int(rate)
			return nil
		}
		return errors.New("give bits per second from 1k to 1G, as in 1.5M")
	}
}
