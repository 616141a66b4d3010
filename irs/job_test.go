package irs_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/goirs/go-irs/irs"
)

func TestJobErrOfATaskThatHasNotEndedIsAMistake(t *testing.T) {
	var later irs.Task
	var err error
	g := irs.NewGraph("g", 10*ms)
	first := g.Compute("first", ms, func(j *irs.Job) error { err = j.Err(later); return nil })
	later = g.Compute("later", ms, nothing, irs.Optional())
	g.Depend(later, first)
	execN(t, admit(t, open(t, irs.Config{}), g), 1)
	assert.ErrorIs(t, err, irs.ErrInvalid)
	assert.ErrorContains(t, err, "Depend on it")
}
