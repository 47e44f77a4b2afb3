# The policy of `make demo` and `make run`. The files of this folder merge into one policy.
# A value may read the environment, with a default after ":-". Paths are relative to their file.
version: 1

listeners:
  - address: "${DEMO_LISTEN:-127.0.0.1:8443}"
    tls:
      cert: "${DEMO_CERTS:-../../certs}/gateway.pem"
      key: "${DEMO_CERTS:-../../certs}/gateway.key"
      # Mutual TLS: a client with no certificate from this CA fails the handshake.
      client_ca: "${DEMO_CERTS:-../../certs}/ca.pem"
      client_auth: required

# /metrics, /healthz and /readyz. This port asks for no credential, so it stays on loopback.
admin:
  address: "${DEMO_ADMIN:-127.0.0.1:9464}"

# Where message ids, answers and task owners are kept. On disk they outlive a restart, and a crash.
store:
  kind: disk
  path: "${DEMO_STATE:-../../.run/state}"

# A retry within this time gets the first answer, and does not reach the agent.
dedup:
  window: 1h
