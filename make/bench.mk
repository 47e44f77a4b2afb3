# `make bench` runs the default scenarios. `make bench BENCH="send --rounds 3"` passes arguments to bench/run.py.

.PHONY: bench bench-tools

bench: release bench-tools
	A2A_BIN_DIR="$(RELEASE)" python3 bench/run.py $(BENCH)

bench-tools: sidecar-tools redis-tools
	scripts/debian-tool haproxy haproxy
