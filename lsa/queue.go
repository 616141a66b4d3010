package lsa

// A queue is a binary heap of tasks, lowest key first. Unlike container/heap it
// does not allocate for each element.
type queue []entry

type entry struct {
	key  float64
	task int
}

func (q *queue) push(key float64, task int) {
	h := append(*q, entry{key, task})
	for i := len(h) - 1; i > 0 && h[i].key < h[(i-1)/2].key; i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], h[i]
	}
	*q = h
}

func (q *queue) pop() (key float64, task int) {
	h := *q
	top, last := h[0], len(h)-1
	h[0] = h[last]
	h = h[:last]
	for i, child := 0, 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && h[child+1].key < h[child].key {
			child++
		}
		if h[i].key <= h[child].key {
			break
		}
		h[i], h[child] = h[child], h[i]
	}
	*q = h
	return top.key, top.task
}
