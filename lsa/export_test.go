package lsa

import (
	"time"

	"github.com/goirs/go-irs/tpg"
)

// AdmitAfterSearching is Admit with the given limit on the search's steps, for a
// graph that uses no group.
func (a *Allocator) AdmitAfterSearching(steps int, g *tpg.Graph, period time.Duration) error {
	q, err := a.newRequest(g, period, nil)
	if err != nil {
		return err
	}
	for o := range q.steps {
		q.steps[o] = maxSearchSteps - steps
	}
	var places []*resource
	for _, t := range q.tasks {
		places = append(places, t.wants)
	}
	p, refusal := a.newProblem(q, places).plan()
	if refusal != nil {
		return refusal
	}
	p.enter()
	p.prove()
	return nil
}
