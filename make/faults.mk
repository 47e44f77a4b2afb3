# `make faults` is the full fault run, and `make faults FAULTS="--seed 7"` passes arguments to it.
# See docs/at-most-once.md.

.PHONY: faults test-faults

faults: release redis-tools
	A2A_BIN_DIR="$(RELEASE)" "$(RELEASE)/a2a-faults" $(FAULTS)

test: test-faults

test-faults: build redis-tools
	"$(BIN)/a2a-faults" --messages 600 --faults 8 --clients 16 --idle-sends 1000
