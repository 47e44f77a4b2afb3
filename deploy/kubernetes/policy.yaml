# Running gateways pick up a change to this, and to the certificates, without a restart.
apiVersion: v1
kind: ConfigMap
metadata:
  name: a2a-gateway-policy
data:
  gateway.yaml: |
    version: 1
    public_url: https://a2a-gateway.a2a.svc
    workers: 2

    listeners:
      - address: 0.0.0.0:8443
        tls:
          cert: /run/a2a/tls/tls.crt
          key: /run/a2a/tls/tls.key
          client_ca: /run/a2a/tls/ca.crt
    admin:
      address: 0.0.0.0:9464
      token: "${ADMIN_TOKEN}"

    # Together these stay under the pod's terminationGracePeriodSeconds.
    shutdown: {delay: 10s, grace: 45s}

    store:
      kind: redis
      url: redis://redis:6379
      password: "${REDIS_PASSWORD}"
    # redis.yaml has room for these at an average of 10 sends a second. Change them together.
    dedup: {window: 1h}
    tasks: {keep: 24h}
    push: {queue_size: 64MiB}

    agents:
      merchant:
        # Each address of the headless Service is a replica, so that a task returns to the pod that holds it.
        endpoints: ["http://merchant.a2a.svc.cluster.local:8082"]
        discover: dns

    rate_limits:
      - {name: per-caller, per: [caller], rate: 100/s, burst: 200}
