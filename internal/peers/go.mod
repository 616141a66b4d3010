module github.com/goirs/go-irs/internal/peers

go 1.26.0

require (
	github.com/panjf2000/ants/v2 v2.12.1
	github.com/goirs/go-irs v0.0.0-20261221071457-9df98383bd9e
)

require (
	github.com/google/btree v1.1.3 // indirect
	golang.org/x/sync v0.11.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
)

replace github.com/goirs/go-irs => ../..
