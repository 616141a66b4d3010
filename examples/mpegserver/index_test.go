package main

import (
	"fmt"
	"html"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// links returns the list's links by their text. Of several alike, the last stays.
func (s *testServer) links(t *testing.T) map[string]string {
	links := map[string]string{}
	page := string(body(t, get(t, "http://"+s.addr+"/")))
	for _, m := range regexp.MustCompile(`<a href="(/video/[^"]*)">([^<]*)</a>`).FindAllStringSubmatch(page, -1) {
		links[html.UnescapeString(m[2])] = "http://" + s.addr + html.UnescapeString(m[1])
	}
	return links
}

func TestTheListLinksToEveryVideo(t *testing.T) {
	t.Parallel()
	s := start(t, roomy)
	for _, folder := range []string{"films", ".trash"} {
		require.NoError(t, os.Mkdir(filepath.Join(s.folder, folder), 0o700))
	}
	for _, name := range []string{"films/no extension", "films/.hidden.mpg", ".trash/old.mpg"} {
		s.put(t, name, clipBytes(t, time.Second))
	}
	s.put(t, "notes.txt", []byte("not a video"))

	links := s.links(t)
	assert.ElementsMatch(t, []string{"films/no extension", "long.m1v", "short.m1v", "drop", "mono", "lowpass", "smooth"},
		slices.Collect(maps.Keys(links)))
	assert.Equal(t, s.url("short.m1v?filter=drop&mux=1"), links["drop"])
	for _, link := range links {
		r, err := client.Head(link)
		require.NoError(t, err)
		assert.Equal(t, http.StatusOK, r.StatusCode, link)
	}
}

func TestALongListSaysThatItIsCut(t *testing.T) {
	t.Parallel()
	s := start(t, roomy)
	for i := range maxListed {
		s.put(t, fmt.Sprint(i, ".mpg"), nil)
	}
	assert.Contains(t, string(body(t, get(t, "http://"+s.addr+"/"))), "too large to list")
}
