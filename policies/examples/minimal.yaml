# The least that a policy needs: one agent on loopback, open to anyone on this machine.
version: 1
listeners:
  - address: 127.0.0.1:8080
auth:
  anonymous: true
agents:
  shop:
    endpoints: ["http://127.0.0.1:9999"]
