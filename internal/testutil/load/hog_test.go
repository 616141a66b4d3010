package load

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestOnlyAProgramThatAsksCanBeABusyProcess(t *testing.T) {
	_, err := Hogs(1, time.Second)
	require.ErrorContains(t, err, "HogIfAsked")
}
