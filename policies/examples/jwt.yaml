# TLS, with callers from an OpenID provider. A scope decides who may buy.
version: 1
public_url: https://gateway.example.com
listeners:
  - address: 0.0.0.0:8443
    tls: {cert: certs/gateway.pem, key: certs/gateway.key}
store: {kind: disk, path: state}

auth:
  # The keys are found through the issuer's discovery document. Callers are `idp:<sub>`.
  jwt:
    - {name: idp, issuer: "https://idp.example.com", audience: a2a}

agents:
  merchant:
    endpoints: ["http://10.0.0.1:8082"]

access:
  - {name: prices, effect: allow, callers: ["idp:*"], skills: [quote]}
  - {name: buyers, effect: allow, scopes: [buy], skills: [reserve, create_order]}

rate_limits:
  - {name: per-caller, per: [caller], rate: 20/s, burst: 40}
  - {name: orders, skills: [create_order], per: [caller], rate: 10/min}
