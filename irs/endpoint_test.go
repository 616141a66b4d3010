package irs

import (
	"bytes"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/transfer"
)

func TestIdleWriteReservesTheCPUTimeOfALaterWriter(t *testing.T) {
	s, err := New(Config{Overhead: time.Microsecond})
	require.NoError(t, err)
	defer s.Close()
	o := &ioOptions{size: 172, link: "default"}
	seat, err := s.openIdle(o, writes)
	require.NoError(t, err)
	player, err := s.openEndpoint(o, nil, new(bytes.Buffer))
	require.NoError(t, err)
	assert.GreaterOrEqual(t, seat.op.(transfer.CPUCoster).CPUCost(), player.op.(transfer.CPUCoster).CPUCost())
}
