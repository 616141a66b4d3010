package main

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/goirs/go-irs/irs"
)

func TestARefusalStandsUntilThereMayBeRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r refusals
		full := func() error { return irs.ErrRejected }
		room := func() error { return nil }
		for _, change := range []func(){r.forget, func() { time.Sleep(refusalLife + 1) }} {
			assert.ErrorIs(t, r.try(title{}, full), irs.ErrRejected)
			assert.ErrorIs(t, r.try(title{}, room), irs.ErrRejected)
			assert.NoError(t, r.try(title{name: "another"}, room))
			change()
			assert.NoError(t, r.try(title{}, room))
		}

		assert.Error(t, r.try(title{}, func() error { r.forget(); return full() }))
		assert.NoError(t, r.try(title{}, room), "a viewer left while the last was refused")
	})
}
