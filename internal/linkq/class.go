package linkq

// A class is a heap of requests, the one due first on top.
type class[T any] []*Request[T]

func (c class[T]) first() *Request[T] {
	if len(c) == 0 {
		return nil
	}
	return c[0]
}

func (c class[T]) Len() int { return len(c) }

func (c class[T]) Less(i, j int) bool {
	if order := c[i].due.Compare(c[j].due); order != 0 {
		return order < 0
	}
	return c[i].order < c[j].order
}

func (c class[T]) Swap(i, j int) {
	c[i], c[j] = c[j], c[i]
	c[i].index, c[j].index = i, j
}

func (c *class[T]) Push(x any) {
	r := x.(*Request[T])
	r.index = len(*c)
	*c = append(*c, r)
}

func (c *class[T]) Pop() any {
	last := len(*c) - 1
	r := (*c)[last]
	(*c)[last] = nil
	*c = (*c)[:last]
	return r
}
