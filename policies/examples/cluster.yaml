# One of several gateways behind a TCP load balancer. They share message ids, task owners and
# rate limits through Redis, so a retry may land on any of them.
version: 1
public_url: https://gateway.example.com
listeners:
  - address: 0.0.0.0:8443
    tls: {cert: certs/gateway.pem, key: certs/gateway.key, client_ca: certs/ca.pem}
admin: {address: 0.0.0.0:9464, token: "${ADMIN_TOKEN}"}

store:
  kind: redis
  url: redis://redis.example.com:6379
  password: "${REDIS_PASSWORD}"
  # As many as this Redis has, so that its failover loses no message id. Leave it out if it has none.
  replicas: 1

# Time for the load balancer to see that /readyz fails.
shutdown: {delay: 5s}

auth:
  mtls:
    - {san: "spiffe://example.com/shopping", caller: shopping_agent}

agents:
  merchant:
    endpoints: ["http://10.0.0.1:8082", "http://10.0.0.2:8082"]

access:
  - {name: shopping, effect: allow, callers: [shopping_agent], agents: [merchant]}

rate_limits:
  - {name: per-caller, per: [caller], rate: 100/s, burst: 200}
