# Cached JWT verification, the skill read from the JSON body, and a local rate limit.
# A template, filled in by harness/proxies.py.
static_resources:
  listeners:
    - name: plain
      address: {socket_address: {address: 127.0.0.1, port_value: @plain_port}}
      filter_chains:
        - filters: &filters
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: callers
                codec_type: HTTP1
                generate_request_id: false
                stream_idle_timeout: 600s
                route_config:
                  virtual_hosts:
                    - name: agents
                      domains: ["*"]
                      routes:
                        # Matches only when the skill was really read.
                        - match:
                            prefix: /
                            dynamic_metadata: [{filter: a2a, path: [{key: skill}], value: {present_match: true}}]
                          route: {cluster: agent, timeout: 0s}
                http_filters:
                  - name: envoy.filters.http.jwt_authn
                    typed_config:
                      "@@type": type.googleapis.com/envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication
                      providers:
                        idp:
                          issuer: @issuer
                          audiences: [@audience]
                          local_jwks: {filename: "@jwks"}
                          from_headers: [{name: authorization, value_prefix: "Bearer "}]
                          jwt_cache_config: {jwt_cache_size: 1000}
                      rules:
                        - {match: {prefix: /}, requires: {provider_name: idp}}
                  - name: envoy.filters.http.json_to_metadata
                    typed_config:
                      "@@type": type.googleapis.com/envoy.extensions.filters.http.json_to_metadata.v3.JsonToMetadata
                      request_rules:
                        rules:
                          - selectors: [{key: params}, {key: message}, {key: metadata}, {key: skillId}]
                            on_present: {metadata_namespace: a2a, key: skill}
                  - name: envoy.filters.http.local_ratelimit
                    typed_config:
                      "@@type": type.googleapis.com/envoy.extensions.filters.http.local_ratelimit.v3.LocalRateLimit
                      stat_prefix: limit
                      token_bucket: {max_tokens: 1000000, tokens_per_fill: 1000000, fill_interval: 1s}
                      filter_enabled: {default_value: {numerator: 100}}
                      filter_enforced: {default_value: {numerator: 100}}
                  - name: envoy.filters.http.router
                    typed_config:
                      "@@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                      dynamic_stats: false
                      suppress_envoy_headers: true
    - name: mtls
      address: {socket_address: {address: 127.0.0.1, port_value: @tls_port}}
      filter_chains:
        - filters: *filters
          transport_socket:
            name: envoy.transport_sockets.tls
            typed_config:
              "@@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext
              require_client_certificate: true
              disable_stateless_session_resumption: true
              common_tls_context:
                tls_params: {tls_minimum_protocol_version: TLSv1_3, tls_maximum_protocol_version: TLSv1_3}
                tls_certificates:
                  - certificate_chain: {filename: "@certs/gateway.pem"}
                    private_key: {filename: "@certs/gateway.key"}
                validation_context: {trusted_ca: {filename: "@certs/ca.pem"}}
  clusters:
    - name: agent
      connect_timeout: 5s
      circuit_breakers:
        thresholds: [{max_connections: 100000, max_pending_requests: 100000, max_requests: 100000}]
      load_assignment:
        cluster_name: agent
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: @upstream_port}}}
