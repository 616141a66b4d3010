package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/irs"
	"github.com/goirs/go-irs/irs/irshttp"
)

var requestRate = metric{Name: "requests", Unit: "per second", Higher: true}

// serviceLoops is the periodic work inside a service.
var serviceLoops = []loop{{cost: 500 * us, period: 5 * ms}, {cost: 2 * ms, period: 20 * ms}}

func init() {
	add(row{
		name: "behind Gate", about: "Loops of 0.5 ms per 5 and 2 per 20 in a JSON service with 96 connections, whose handlers also wait about 30 ms.",
		workload: service(serveCatalog), metrics: []metric{lost, requestRate}, length: 3 * time.Second, warmUp: time.Second, turns: 1, noRR: true,
	}, idle, busy)
	add(row{
		name: "Gate and long handlers", about: "The same loops, and trivial requests beside two connections whose handlers compute for 500 ms.",
		workload: service(serveLongAndTrivial), metrics: []metric{lateP99.of("trivial"), lost}, length: 2 * time.Second, turns: 1, noRR: true,
	}, idle)
}

// A listener serves a handler on loopback, and returns the address.
type listener func(http.HandlerFunc) string

// service is the workload of serviceLoops in a process that serves HTTP: behind the gate, or plainly.
func service(serve func(*trial, listener)) workload {
	listen := func(h http.Handler) string {
		l := must(net.Listen("tcp", "127.0.0.1:0"))
		go func() { check((&http.Server{Handler: h, ReadHeaderTimeout: time.Minute}).Serve(l)) }()
		return l.Addr().String()
	}
	return workload{
		library: func(t *trial) {
			s := must(irs.New(irs.Config{}))
			for _, l := range serviceLoops {
				l.admit(t, s)
			}
			serve(t, func(h http.HandlerFunc) string { return listen(irshttp.Gate(s, h)) })
			t.run()
		},
		plain: func(t *trial) {
			for _, l := range serviceLoops {
				l.tick(t, 0)
			}
			serve(t, func(h http.HandlerFunc) string { return listen(h) })
			t.run()
		},
	}
}

type catalogItem struct {
	ID    int               `json:"id"`
	Name  string            `json:"name"`
	Price float64           `json:"price"`
	Tags  []string          `json:"tags"`
	Facts map[string]string `json:"facts"`
}

// serveCatalog waits as for a database, decodes a page of stored items, and encodes it again.
func serveCatalog(t *trial, listen listener) {
	const perPage = 50
	pages := make([][]byte, 1800) // a live heap, whose size sets how often the GC runs
	for p := range pages {
		page := make([]catalogItem, perPage)
		for i := range page {
			id := p*perPage + i
			page[i] = catalogItem{
				ID: id, Name: fmt.Sprint("product ", id), Price: float64(id) / 100, Tags: []string{"new", "sale", fmt.Sprint("shelf ", p)},
				Facts: map[string]string{"color": "green", "origin": fmt.Sprint("plant ", i)},
			}
		}
		pages[p] = must(json.Marshal(page))
	}
	var served atomic.Int64
	address := listen(func(w http.ResponseWriter, _ *http.Request) {
		time.Sleep(20*ms + rand.N(20*ms))
		var page []catalogItem
		check(json.Unmarshal(pages[rand.N(len(pages))], &page))
		_ = json.NewEncoder(w).Encode(page)
		served.Add(1)
	})
	t.spawn(func(context.Context) error {
		httpClients.start(address, "/", "96", "0s")
		time.Sleep(time.Until(t.window.start))
		before, began := served.Load(), time.Now()
		time.Sleep(time.Until(t.window.end))
		t.report(requestRate, float64(served.Load()-before)/time.Since(began).Seconds())
		return nil
	})
}

// serveLongAndTrivial judges a trivial request from when its client sent it.
func serveLongAndTrivial(t *trial, listen listener) {
	trivial := t.group("trivial")
	address := listen(func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/long" {
			compute(500 * ms)
			return
		}
		trivial.record(time.Unix(0, must(strconv.ParseInt(r.Header.Get("Sent"), 10, 64))), time.Second)
	})
	httpClients.start(address, "/long", "2", "0s")
	httpClients.start(address, "/", "1", "5ms")
}

// httpClients takes an address, a path, a number of connections, and a pause between requests.
var httpClients = newHelper("http clients", func(args []string) {
	pause := must(time.ParseDuration(args[3]))
	for range must(strconv.Atoi(args[2])) {
		go requestUntilClosed(must(net.Dial("tcp", args[0])), args[1], pause)
	}
	select {}
})

func requestUntilClosed(conn io.ReadWriter, path string, pause time.Duration) {
	for answers := bufio.NewReaderSize(conn, 16<<10); ; time.Sleep(pause) {
		_, err := fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: localhost\r\nSent: %d\r\n\r\n", path, time.Now().UnixNano())
		if err != nil {
			return
		}
		answer, err := http.ReadResponse(answers, nil)
		if err != nil {
			return
		}
		_ = answer.Body.Close() // reads the rest
	}
}
