package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/goirs/go-irs/examples/internal/mpeg"
)

const videoType = "video/mpeg"

var (
	errQuery   = errors.New("bad query")
	errNoVideo = errors.New("no such video: the list of videos is at /")
	errGone    = errors.New("the viewer disconnected")
	errStalled = errors.New("the viewer stalled")
)

// parseQuery returns the filter that a request asks for. It passes over nothing, or a
// viewer who misspells a word would get another video than the one meant.
func parseQuery(text string) (mpeg.Options, error) {
	query, err := url.ParseQuery(text)
	if err != nil {
		return mpeg.Options{}, fmt.Errorf("%w: %w", errQuery, err)
	}
	for key, values := range query {
		if key != "filter" && key != "mux" {
			return mpeg.Options{}, fmt.Errorf("%w: there is no parameter %q, only filter and mux", errQuery, key)
		} else if len(values) > 1 {
			return mpeg.Options{}, fmt.Errorf("%w: give %s once", errQuery, key)
		}
	}
	o := mpeg.Options{Name: cmp.Or(strings.ToLower(query.Get("filter")), "copy")}
	if query.Has("mux") {
		if o.Mux, err = strconv.ParseBool(query.Get("mux")); err != nil {
			return o, fmt.Errorf("%w: give mux=1 for a program stream, or mux=0", errQuery)
		}
	}
	return o, o.Validate()
}

// serveVideo answers with a whole video at its own pace, or with an error and none.
func (s *server) serveVideo(w http.ResponseWriter, r *http.Request) error {
	filter, err := parseQuery(r.URL.RawQuery)
	if err != nil {
		return err
	}
	file, stat, err := s.open(r.PathValue("name"))
	if err != nil {
		return err
	}
	defer file.Close()
	t := title{name: r.PathValue("name"), filter: filter, size: stat.Size(), modified: stat.ModTime().UnixNano()}

	// Others may be sharing the measurement, so it does not end with this request.
	p, err := s.catalog.profile(t, func() (profile, error) { return measure(s.alive, s.sched, t, file) })
	if err != nil {
		return err
	}
	if _, err := file.Seek(p.info.Padding, io.SeekStart); err != nil {
		return err
	}

	// The graph writes to the socket, which a real-time thread can do. Writes to w
	// would be left to an ordinary goroutine, which other processes can delay.
	conn := r.Context().Value(connKey{}).(*net.TCPConn)
	var (
		name  = fmt.Sprintf("%v to %s", t, r.RemoteAddr)
		video *stream
		app   player
	)
	err = s.refusals.try(t, func() (err error) {
		if video, err = newStream(file, conn, p, filter, r.ProtoAtLeast(1, 1)); err == nil {
			app, err = s.admit(name, video, p.cost)
		}
		return err
	})
	if err != nil {
		return err
	}
	release := sync.OnceFunc(func() {
		_ = app.Close()
		s.refusals.forget()
	})
	defer release()
	if r.Method == http.MethodHead {
		w.Header().Set("Content-Type", videoType)
		return nil
	}

	if _, _, err := http.NewResponseController(w).Hijack(); err != nil {
		return err
	}
	defer conn.Close()
	if err = s.play(app, video, conn); err != nil {
		_ = conn.SetLinger(0) // a reset tells even an HTTP/1.0 client that its video was cut off
	}
	release() // so that a viewer who has seen the connection end finds its place free
	s.log.Info("viewer left", "graph", name, "periods", app.Stats().Periods, "missed", app.Stats().Missed, "error", err)
	return nil
}

// open returns a regular file of the folder, unless it is hidden. The root keeps paths
// and symbolic links from leading out of the folder.
func (s *server) open(name string) (*os.File, fs.FileInfo, error) {
	if hidden(name) {
		return nil, nil, errNoVideo
	}
	// Opening a device can set it going, so look first. Should a FIFO then take the
	// file's place, O_NONBLOCK keeps the open from waiting for a writer.
	if info, err := s.root.Stat(name); err != nil || !info.Mode().IsRegular() {
		return nil, nil, notOpened(err)
	}
	file, err := s.root.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, nil, notOpened(err)
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		_ = file.Close()
		return nil, nil, notOpened(err)
	}
	return file, info, nil
}

// notOpened hides why a name is not served, unless the cause will pass.
func notOpened(err error) error {
	if outOfFiles(err) {
		return err
	}
	return errNoVideo
}

func outOfFiles(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

// play sends the response, and returns why if it is not complete.
func (s *server) play(app player, video *stream, conn *net.TCPConn) error {
	// Left alone, the kernel would take minutes of video before a stall showed.
	_ = conn.SetWriteBuffer(max(64<<10, video.rate*int(time.Second/period)))

	head := "HTTP/1.1 200 OK\r\nDate: " + time.Now().UTC().Format(http.TimeFormat) + "\r\nContent-Type: " + videoType +
		"\r\nAccept-Ranges: none\r\nX-Content-Type-Options: nosniff\r\nConnection: close\r\n"
	if video.body.chunked {
		head += "Transfer-Encoding: chunked\r\n"
	}
	_ = conn.SetWriteDeadline(time.Now().Add(s.stall))
	if _, err := io.WriteString(conn, head+"\r\n"); err != nil {
		return err
	}
	_ = conn.SetWriteDeadline(time.Time{})

	ctx, drop := context.WithCancelCause(s.alive)
	defer drop(nil)
	go func() {
		// A viewer has nothing more to say, so this returns when it hangs up. After a
		// mere end of file it may still be listening; if not, the next sends fail.
		if _, err := io.CopyN(io.Discard, conn, maxHeader); !errors.Is(err, io.EOF) {
			drop(errGone)
		}
	}()
	go s.dropIfStalled(ctx, app, drop)
	if err := app.Run(ctx); err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	return nil
}

// dropIfStalled watches for a period that does not end, because its send cannot.
func (s *server) dropIfStalled(ctx context.Context, app player, drop func(error)) {
	ticker := time.NewTicker(s.stall / 4)
	defer ticker.Stop()
	for periods, idleTicks := int64(0), 0; idleTicks < 4; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if now := app.Stats().Periods; now > periods {
			periods, idleTicks = now, 0
		} else {
			idleTicks++
		}
	}
	drop(errStalled)
}
