package edf

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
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
		for _, want := range model {
			require.Same(t, want, q.Head())
			q.Remove(want)
		}
		require.Nil(t, q.Head())
	})
}

func TestOverrunRanksBelowEveryDeadline(t *testing.T) {
	var c Core[string]
	early, late := due("early", 1), due("late", 100)
	c.Add(early)
	c.Replace(early, early)
	c.Add(late)
	assert.Equal(t, 1, c.Rank(late))

	c.Pause(early)
	assert.Same(t, early, c.Next())
	c.Resume(early)
	c.Set(early, Overrun)
	assert.Equal(t, 0, c.Rank(late))
	c.Pause(early)
	assert.Same(t, late, c.Next())

	require.True(t, c.Withdraw(late))
	assert.Same(t, early, c.Next(), "it still gets idle time")
	c.End(early)
	assert.Nil(t, c.Next())
}

func TestEqualDeadlineDoesNotPreempt(t *testing.T) {
	var c Core[string]
	first, second, running := due("first", 1), due("second", 1), new(Entry[string])
	c.Add(first)
	c.Replace(first, running)
	c.Add(second)
	assert.True(t, running.Outranks(second))
}
