package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"syscall"
	"time"

	"github.com/goirs/go-irs/examples/internal/mpeg"
	"github.com/goirs/go-irs/irs"
)

const (
	videoType  = "video/mpeg"
	retryAfter = "5" // seconds
)

var (
	errNoVideo = errors.New("no such video: name a readable file inside the served folder")
	errGone    = errors.New("the viewer disconnected")
	errStalled = errors.New("the viewer stalled")
)

// serveVideo answers with a whole video at its own pace, or with an error and none.
func (s *server) serveVideo(w http.ResponseWriter, r *http.Request) error {
	query, err := url.ParseQuery(r.URL.RawQuery) // r.URL.Query would drop a garbled filter, and serve a copy
	if err != nil {
		return fmt.Errorf("%w: %w", mpeg.ErrOptions, err)
	}
	filter := cmp.Or(query.Get("filter"), "copy")
	if err := (mpeg.Options{Name: filter}).Validate(); err != nil {
		return err
	}
	file, t, err := s.open(r.PathValue("name"), filter)
	if err != nil {
		return err
	}
	defer file.Close()

	// Others may be sharing the measurement, so it does not end with this request.
	p, err := s.catalog.profile(t, func() (profile, error) { return measure(s.alive, s.sched, t, file) })
	if err != nil {
		return err
	}

	// The graph writes to the socket, which a real-time thread can do. Writes to w
	// would be left to an ordinary goroutine, which other processes can delay.
	conn := r.Context().Value(connKey{}).(*net.TCPConn)
	video, err := newStream(file, conn, p.info, filter, r.ProtoAtLeast(1, 1))
	if err != nil {
		return err
	}
	name := fmt.Sprintf("%v to %s", t, r.RemoteAddr)
	app, err := s.admit(name, video, p.cost)
	if err != nil {
		return err
	}
	defer app.Close()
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
	_ = app.Close() // so that a viewer who has seen the connection end finds its place free
	s.log.Info("viewer left", "graph", name, "periods", app.Stats().Periods, "missed", app.Stats().Missed, "error", err)
	return nil
}

// open returns a regular file of the folder. The root keeps paths and symbolic links
// from leading out of it.
func (s *server) open(name, filter string) (*os.File, title, error) {
	// Opening a device can set it going, so look first. Should a FIFO then take the
	// file's place, O_NONBLOCK keeps the open from waiting for a writer.
	if info, err := s.root.Stat(name); err != nil || !info.Mode().IsRegular() {
		return nil, title{}, notOpened(err)
	}
	file, err := s.root.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, title{}, notOpened(err)
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		_ = file.Close()
		return nil, title{}, notOpened(err)
	}
	return file, title{name: name, filter: filter, size: info.Size(), modified: info.ModTime().UnixNano()}, nil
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
	_ = conn.SetWriteBuffer(max(64<<10, video.out.Size()*int(time.Second/period)))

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

// refuse answers a request that has been sent nothing yet.
func (s *server) refuse(w http.ResponseWriter, r *http.Request, err error) {
	status, reason := http.StatusServiceUnavailable, err.Error()
	switch {
	case errors.Is(err, irs.ErrRejected):
		w.Header().Set("Retry-After", retryAfter)
		reason = "the server is full: " + reason
	case errors.Is(err, irs.ErrClosed), errors.Is(err, errBusy):
		w.Header().Set("Retry-After", retryAfter)
	case outOfFiles(err):
		w.Header().Set("Retry-After", retryAfter)
		reason = "the server is out of file descriptors"
	case errors.Is(err, errNoVideo):
		status = http.StatusNotFound
	case errors.Is(err, mpeg.ErrOptions):
		status = http.StatusBadRequest
	case errors.Is(err, mpeg.ErrUnsupported):
		status = http.StatusUnsupportedMediaType
	default:
		s.log.Error("cannot serve", "path", r.URL.Path, "error", err)
		status, reason = http.StatusInternalServerError, "the video cannot be served: see the server's log"
	}
	http.Error(w, reason, status)
}
