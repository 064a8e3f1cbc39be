# The settings of "mqlab gate" for the bundled broker; see docs/gate.md.
build: go build -trimpath -buildvcs=false -o bin/ ./cmd/mqlab
run: bin/mqlab broker --mqtt 127.0.0.1:{port}
