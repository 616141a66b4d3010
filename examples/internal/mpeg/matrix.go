package mpeg

// A matrix holds a quantiser weight for each coefficient, if a header gave any.
type matrix struct {
	present bool
	weights [blockSize]byte
}

// read reads a flag and, if that is set, the weights, of which none may be zero.
func (m *matrix) read(r *bitReader) bool {
	if m.present = r.flag(); !m.present {
		return true
	}
	for i := range m.weights {
		if m.weights[i] = byte(r.read(8)); m.weights[i] == 0 {
			return false
		}
	}
	return true
}

// orphanMatrices are the matrices that dropped MPEG-2 pictures loaded: intra and
// non-intra, then the same two for colour alone. They stay in force for later
// pictures, so the next picture that is kept has to load them instead.
type orphanMatrices [4]matrix

// adopt adds the matrices of an extension.
func (o *orphanMatrices) adopt(h *header) bool {
	r, merged := h.reader(), *o
	r.pos += 4 // kind
	for i := range merged {
		var m matrix
		if !m.read(&r) {
			return false
		}
		if m.present {
			merged[i|2].present = false // a general matrix replaces that for colour too
			merged[i] = m
		}
	}
	if !h.holds(r) {
		return false
	}
	*o = merged
	return true
}

// release writes the matrices, if any, as an extension, and forgets them.
func (o *orphanMatrices) release(w *bitWriter) {
	if *o == (orphanMatrices{}) {
		return
	}
	w.startCode(extensionCode)
	w.put(matrixExtension, 4)
	for i := range o {
		if !o[i].present {
			w.put(0, 1)
			continue
		}
		w.put(1, 1)
		for _, weight := range o[i].weights {
			w.put(int(weight), 8)
		}
	}
	w.align()
	*o = orphanMatrices{}
}
