version: 1
public_url: http://gateway.localhost:8080

# Plain HTTP, since Compose publishes this port on loopback only.
listeners:
  - address: 0.0.0.0:8080
admin:
  address: 0.0.0.0:9464
  token: "${ADMIN_TOKEN}"

store:
  kind: redis
  url: redis://redis:6379
  password: "${REDIS_PASSWORD}"

auth:
  api_keys:
    - {key: "${ALICE_KEY}", caller: alice}
  hmac:
    - {key_id: shopping, secret: "${SHOPPING_SECRET}", caller: shopping_agent}

agents:
  merchant:
    endpoints: ["http://merchant:8082"]
  shopping:
    endpoints: ["http://shopping:8081"]

access:
  - {name: customers, effect: allow, callers: [alice]}
  - {name: shopping-agent, effect: allow, callers: [shopping_agent], agents: [merchant]}

rate_limits:
  - {name: per-caller, per: [caller], rate: 100/s, burst: 200}
