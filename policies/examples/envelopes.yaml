# An agent that has no card and takes signed envelopes at /a2a/messages.
version: 1
listeners:
  - address: 127.0.0.1:8080
store: {kind: disk, path: state}

auth:
  hmac:
    - {key_id: shopping-1, secret: "${SHOPPING_SECRET}", caller: shopping_agent}

agents:
  merchant:
    endpoints: ["http://10.0.0.3:8082"]
    protocol: envelope
    skills: [quote, reserve, create_order]
    # Signs the envelopes that the gateway writes for callers that speak A2A.
    envelope: {key_id: gateway, secret: "${MERCHANT_SECRET}"}
