package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"io/fs"
	"time"
)

// silence is how long a pipe may say nothing before the user hears of it.
var silence = 2 * time.Second

// unnamedInput returns standard input if something was piped or redirected to it, and
// nil if the built-in clip is meant.
//
// A pipe that stays silent may have a slow writer, or be one that ssh or a job runner
// left open. It is waited for only if the output is kept, where a wrong guess would
// leave the clip in place of the user's video.
func unnamedInput(ctx context.Context, con console, outputKept bool) (io.Reader, error) {
	stat, err := con.in.Stat()
	switch {
	case err != nil || stat.Mode()&fs.ModeCharDevice != 0: // closed, a terminal or /dev/null
		return nil, nil
	case stat.Mode().IsRegular() && stat.Size() > 0:
		return con.in, nil
	}

	first := make(chan []byte, 1)
	go func() {
		b := make([]byte, 1)
		n, _ := io.ReadFull(con.in, b) // what cannot be read is as good as empty
		first <- b[:n]
	}()
	for silent := time.After(silence); ; {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case b := <-first:
			if len(b) > 0 {
				return io.MultiReader(bytes.NewReader(b), con.in), nil
			}
			fmt.Fprintln(con.log, "note       standard input is empty, so the built-in clip plays")
			return nil, nil
		case <-silent:
			if !outputKept {
				fmt.Fprintln(con.log, "note       standard input is silent, so the built-in clip plays; to wait for it, give - as the input")
				return nil, nil
			}
			fmt.Fprintln(con.log, "note       waiting for standard input; for the built-in clip, add </dev/null")
		}
	}
}
