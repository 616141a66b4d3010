package irshttp_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/goirs/go-irs/irs"
	"github.com/goirs/go-irs/irs/irshttp"
)

func ExampleHandler() {
	s, err := irs.New(irs.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()

	mux := http.NewServeMux()
	mux.Handle("/debug/irs/", irshttp.Handler(s))

	// A program would now call http.ListenAndServe("localhost:6060", mux).
	for _, url := range []string{"/debug/irs/", "/debug/irs/?format=json"} {
		answer := httptest.NewRecorder()
		mux.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, url, nil))
		fmt.Println(answer.Code, answer.Header().Get("Content-Type"))
	}
	// Output:
	// 200 text/html; charset=utf-8
	// 200 application/json
}

// A service whose handlers can keep every core busy puts them behind the gate, so that
// its graphs still run on time.
func ExampleGate() {
	s, err := irs.New(irs.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()

	api := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "hello") })
	mux := http.NewServeMux()
	mux.Handle("/", irshttp.Gate(s, api))
	mux.HandleFunc("/healthz", func(http.ResponseWriter, *http.Request) {}) // never waits

	// A program would now call http.ListenAndServe(":8080", mux).
	answer := httptest.NewRecorder()
	mux.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/", nil))
	fmt.Print(answer.Body)
	// Output: hello
}
