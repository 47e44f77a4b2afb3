# Two gateways that share Redis, the example agents, and Prometheus. See docs/deploy.md.
name: a2a

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-gateway: &gateway
  <<: *confined
  build: {context: ../.., dockerfile: deploy/Dockerfile, target: gateway}
  environment:
    ADMIN_TOKEN: ${ADMIN_TOKEN:?see docs/deploy.md}
    ALICE_KEY: ${ALICE_KEY:?see docs/deploy.md}
    REDIS_PASSWORD: ${REDIS_PASSWORD:?see docs/deploy.md}
    SHOPPING_SECRET: ${SHOPPING_SECRET:?see docs/deploy.md}
  # The folder, not the file: a mounted file stops following edits once an editor replaces it.
  volumes: ["./policy:/etc/a2a-gateway:ro"]
  networks:
    edge: {}
    store: {}
    # The name in served cards. On the host it is loopback; here it is either gateway.
    agents: {aliases: [gateway.localhost]}
  depends_on:
    redis: {condition: service_healthy}
  stop_grace_period: 30s

x-agent: &agent
  <<: *confined
  build: {context: ../.., dockerfile: deploy/Dockerfile, target: agents}
  networks: [agents]

services:
  gateway-1:
    <<: *gateway
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:9464:9464"]

  gateway-2:
    <<: *gateway
    ports: ["127.0.0.1:8090:8080", "127.0.0.1:9465:9464"]

  merchant:
    <<: *agent
    command: [merchant, "--listen=0.0.0.0:8082"]

  shopping:
    <<: *agent
    command: [shopping, "--listen=0.0.0.0:8081", "--gateway=http://gateway.localhost:8080"]
    environment:
      SHOPPING_SECRET: ${SHOPPING_SECRET:?see docs/deploy.md}

  redis:
    <<: *confined
    image: redis:7.4-alpine
    user: redis
    # An evicted or forgotten id is a message that can run twice.
    command:
      - redis-server
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory-policy
      - noeviction
      - --requirepass
      - ${REDIS_PASSWORD:?see docs/deploy.md}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?see docs/deploy.md}
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 2s
      retries: 15
    volumes: ["redis:/data"]
    networks: [store]

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    # Compose copies a secret from the environment into the container's file system.
    read_only: false
    secrets: [admin_token]
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yaml:/etc/prometheus/alerts.yaml:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    networks: [edge]

networks:
  edge: {}
  agents: {internal: true}
  store: {internal: true}

volumes:
  redis: {}
  prometheus: {}

secrets:
  admin_token: {environment: ADMIN_TOKEN}
