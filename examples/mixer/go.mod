module github.com/goirs/go-irs/examples/mixer

go 1.26.0

require (
	github.com/pion/rtp v1.10.6
	github.com/goirs/go-irs v0.0.0-20261225003539-ad3de8d4d0b9
	github.com/stretchr/testify v1.12.1
	golang.org/x/sys v0.50.0
)

require (
	github.com/google/btree v1.1.3 // indirect
	github.com/pion/randutil v0.1.0 // indirect
	go.yaml.in/yaml/v3 v3.0.5 // indirect
)

replace github.com/goirs/go-irs => ../..
