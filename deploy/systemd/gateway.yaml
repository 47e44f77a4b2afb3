# /etc/a2a-gateway/gateway.yaml: one node with mutual TLS, whose ledger survives a restart.
version: 1
public_url: https://gateway.example.com:8443

listeners:
  - address: 0.0.0.0:8443
    tls: {cert: gateway.pem, key: gateway.key, client_ca: ca.pem}

store: {kind: disk, path: /var/lib/a2a-gateway/ledger}

telemetry:
  audit: {file: /var/log/a2a-gateway/audit.jsonl}

agents:
  # An agent that listens on loopback can be reached from elsewhere only through the gateway.
  merchant:
    endpoints: ["http://127.0.0.1:8082"]

rate_limits:
  - {name: per-caller, per: [caller], rate: 100/s, burst: 200}
