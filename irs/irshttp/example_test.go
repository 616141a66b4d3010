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
