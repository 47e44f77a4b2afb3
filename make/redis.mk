# The Redis store's tests start real servers. `redis-server --sentinel` is the Sentinel.

.PHONY: redis-tools

test-rust: redis-tools

redis-tools:
	scripts/debian-tool redis-server redis-server
