package mpeg

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"unicode"
	"unicode/utf8"
)

// conversion makes a stream that every filter takes. The encoder refuses low frame
// rates unless it is lenient, and sound at some rates unless that is resampled.
const conversion = "-c:v mpeg1video -q:v 4 -bf 2 -strict -1 -c:a mp2 -ar 48000 -ac 2 -f mpeg"

// convertible marks an error that converting the input would cure.
type convertible struct{ error }

func (c convertible) Unwrap() error { return c.error }

func unsupported(f format) error {
	err := fmt.Errorf("%w: it is %s; give MPEG-1 or MPEG-2 video in an elementary or a program stream", ErrUnsupported, f.name)
	if f.video {
		return convertible{err}
	}
	return err
}

// WithRemedy adds an ffmpeg command to an error about the file at path, if
// converting the file would help. The command is the last line, ready for a shell.
func WithRemedy(err error, path string) error {
	if !errors.As(err, new(convertible)) {
		return err
	}
	if !filepath.IsAbs(path) && (strings.HasPrefix(path, "-") || strings.Contains(path, ":")) {
		path = "./" + path // or ffmpeg would see an option or a URL
	}
	converted := strings.TrimSuffix(path, filepath.Ext(path)) + "-mpeg1.mpg"
	return fmt.Errorf("%w\nTo convert it, run:\n  ffmpeg -i %s %s %s", err, quote(path), conversion, quote(converted))
}

// quote returns text as one word of a POSIX shell, all of it printable.
func quote(text string) string {
	special := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("/._-", r)
	}
	unprintable := func(r rune) bool { return !unicode.IsPrint(r) || r == utf8.RuneError }
	switch {
	case !strings.ContainsFunc(text, special):
		return text
	case !strings.ContainsFunc(text, unprintable):
		return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
	}
	word := "$'"
	for _, b := range []byte(text) {
		if b >= utf8.RuneSelf || special(rune(b)) {
			word += fmt.Sprintf(`\%03o`, b)
		} else {
			word += string(rune(b))
		}
	}
	return word + "'"
}
