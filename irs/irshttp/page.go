package irshttp

import (
	"crypto/sha256"
	_ "embed" // for the page's parts
	"encoding/base64"
	"strings"
	"sync"
)

var (
	//go:embed page.html
	pageHTML string
	//go:embed page.css
	pageCSS string
	//go:embed page.js
	pageJS string
)

// A page is one constant document. No name is ever written into it: its script
// fetches them, and sets them as text.
type page struct {
	html   []byte
	policy string // lets only its own style and script run
}

var thePage = sync.OnceValue(func() page {
	// Browsers hash inline code after dropping the returns that a Windows checkout adds.
	style, script := strings.ReplaceAll(pageCSS, "\r", ""), strings.ReplaceAll(pageJS, "\r", "")
	inline := strings.NewReplacer("<style></style>", "<style>"+style+"</style>", "<script></script>", "<script>"+script+"</script>")
	return page{
		html: []byte(inline.Replace(pageHTML)),
		policy: "default-src 'none'; style-src " + hashSource(style) + "; script-src " + hashSource(script) +
			"; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'" +
			"; require-trusted-types-for 'script'",
	}
})

func hashSource(code string) string {
	sum := sha256.Sum256([]byte(code))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}
