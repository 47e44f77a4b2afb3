# From the repository's root:
#   docker build -f deploy/Dockerfile -t a2a-gateway:0.1.0 .
#   docker build -f deploy/Dockerfile -t a2a-example-agents:0.1.0 --target agents .

FROM rust:1.95-bookworm AS build
RUN apt-get update && apt-get install --yes --no-install-recommends cmake
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry --mount=type=cache,target=/src/target \
    cargo build --locked --release --bin a2a-gateway --bin merchant --bin shopping \
    && install -D -s -t /out target/release/a2a-gateway target/release/merchant target/release/shopping

FROM debian:bookworm-slim AS base
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
RUN install -d -o 65532 -g 65532 /var/lib/a2a-gateway
# By number, so that Kubernetes can verify runAsNonRoot.
USER 65532:65532

FROM base AS agents
COPY --from=build /out/merchant /out/shopping /usr/local/bin/

FROM base AS gateway
COPY --from=build /out/a2a-gateway /usr/local/bin/
ENV A2A_CONFIG=/etc/a2a-gateway
EXPOSE 8443 9464
ENTRYPOINT ["a2a-gateway"]
CMD ["run"]
