package main

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"
)

func TestStreamSurvivesAStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, err := newScheduler() // inside the bubble, so it uses the bubble's clock
		if err != nil {
			t.Fatal(err)
		}
		defer s.Close()

		var sent bytes.Buffer
		frames := 0
		app, err := s.Admit(newStream(recording(), &sent, func(frame []byte) {
			quieten(frame)
			if frames++; frames == 10 {
				time.Sleep(50 * time.Millisecond)
			}
		}))
		if err != nil {
			t.Fatal(err)
		}
		if err := app.Run(t.Context()); err != nil {
			t.Fatal(err)
		}

		if !bytes.Equal(sent.Bytes(), bytes.Repeat([]byte{0, 32}, 48000)) {
			t.Error("want every sample, at half the volume")
		}
		if got := app.Stats(); got.Missed != 1 || got.Skipped != 2 {
			t.Errorf("%d missed and %d skipped, want 1 and 2", got.Missed, got.Skipped)
		}
	})
}
