package edf

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func due(name string, seconds int64) *Entry[string] {
	return &Entry[string]{Value: name, Deadline: time.Unix(seconds, 0)}
}

func TestQueueAgreesWithAStableSort(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var q Queue[string]
		var model []*Entry[string]
		t.Repeat(map[string]func(*rapid.T){
			"push": func(t *rapid.T) {
				for _, deadline := range rapid.SliceOf(rapid.Int64Range(0, 9)).Draw(t, "deadlines") {
					model = append(model, due("", deadline))
					q.Push(model[len(model)-1])
				}
				slices.SortStableFunc(model, func(a, b *Entry[string]) int { return a.Deadline.Compare(b.Deadline) })
			},
			"remove": func(t *rapid.T) {
				if len(model) == 0 {
					t.Skip("empty")
				}
				i := rapid.IntRange(0, len(model)-1).Draw(t, "index")
				require.True(t, q.Remove(model[i]))
				require.False(t, q.Remove(model[i]))
				model = slices.Delete(model, i, i+1)
			},
		})
		var after time.Time
		if i := slices.IndexFunc(model, func(e *Entry[string]) bool { return e.Deadline.Unix() > 4 }); i >= 0 {
			after = model[i].Deadline
		}
		require.Equal(t, after, q.After(time.Unix(4, 0)))
		for _, want := range model {
			require.Same(t, want, q.Head())
			q.Remove(want)
		}
		require.Nil(t, q.Head())
	})
}
