# A new version of an agent gets all of the testers' messages and a tenth of the other quotes.
# A task stays with the version that began it.
version: 1
listeners:
  - address: 127.0.0.1:8080

auth:
  api_keys:
    - {key: "${TESTER_KEY}", caller: tester}
    - {key: "${STOREFRONT_KEY}", caller: storefront}

agents:
  stable:
    endpoints: ["http://10.0.0.1:8082", "http://10.0.0.2:8082"]
  canary:
    endpoints: ["http://10.0.0.3:8082"]

# The first match wins.
routes:
  - {callers: [tester], to: canary}
  - {skills: [quote], to: {stable: 90, canary: 10}}
  - {to: stable}
