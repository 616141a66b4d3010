package irsprom_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/goirs/go-irs/irs"
	"github.com/goirs/go-irs/irs/irsprom"
)

func ExampleNewCollector() {
	s, err := irs.New(irs.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()

	registry := prometheus.NewRegistry()
	registry.MustRegister(irsprom.NewCollector(s, "control"))
	metrics := promhttp.HandlerFor(registry, promhttp.HandlerOpts{})

	g := irs.NewGraph("control", 100*time.Millisecond)
	g.Compute("step", time.Millisecond, func(*irs.Job) error { return nil })
	app, err := s.Admit(g)
	if err != nil {
		log.Fatal(err)
	}
	if err := app.Exec(context.Background()); err != nil {
		log.Fatal(err)
	}

	// A program would serve it: http.Handle("/metrics", metrics).
	answer := httptest.NewRecorder()
	metrics.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	for line := range strings.Lines(answer.Body.String()) {
		if strings.HasPrefix(line, "irs_periods") || strings.HasPrefix(line, "irs_graph_periods") {
			fmt.Print(line)
		}
	}
	// Output:
	// irs_graph_periods_total{graph="control"} 1
	// irs_periods_total 1
}
