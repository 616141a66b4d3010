package main

import (
	_ "embed"
	"html/template"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"path/filepath"
	"slices"
	"strings"

	"github.com/goirs/go-irs/examples/internal/mpeg"
)

// The list of videos ends at whichever limit it reaches first.
const (
	maxListed  = 1000
	maxVisited = 10_000 // files and folders
)

//go:embed index.html
var indexSource string

var indexTemplate = template.Must(template.New("index").Parse(indexSource))

var videoExtensions = []string{".mpg", ".mpeg", ".mpe", ".m1v", ".m2v", ".mpv", ".m2p", ".vob"}

type index struct {
	Videos  []link
	Filters []string
	Cut     bool // there may be more videos
}

type link struct{ Name, URL string }

// serveIndex lists the videos of the folder, and of those inside it.
func (s *server) serveIndex(w http.ResponseWriter, r *http.Request) {
	page, visited := index{Filters: mpeg.Names()[1:]}, 0
	_ = fs.WalkDir(s.root.FS(), ".", func(name string, entry fs.DirEntry, err error) error {
		switch visited++; {
		case err != nil || name == ".": // what cannot be read is not served either
		case visited > maxVisited || len(page.Videos) == maxListed || r.Context().Err() != nil:
			page.Cut = true
			return fs.SkipAll
		case entry.IsDir() && hidden(name):
			return fs.SkipDir
		case s.looksLikeVideo(name):
			page.Videos = append(page.Videos, link{name, (&url.URL{Path: "/video/" + name}).EscapedPath()})
		}
		return nil
	})
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_ = indexTemplate.Execute(w, page) // fails only if the client has gone
}

// looksLikeVideo goes by the name or the first bytes, since a probe reads megabytes.
func (s *server) looksLikeVideo(name string) bool {
	file, _, err := s.open(name)
	if err != nil {
		return false
	}
	defer file.Close()
	if slices.Contains(videoExtensions, strings.ToLower(filepath.Ext(name))) {
		return true
	}
	const pack, sequence = "\x00\x00\x01\xba", "\x00\x00\x01\xb3"
	var head [len(pack)]byte
	_, _ = io.ReadFull(file, head[:]) // a short file matches neither
	return string(head[:]) == pack || string(head[:]) == sequence
}

// hidden reports whether a file, or a folder on the way to it, has a name that begins with a dot.
func hidden(name string) bool {
	return strings.Contains("/"+filepath.ToSlash(name), "/.")
}
