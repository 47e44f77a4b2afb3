global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: a2a-gateway
    authorization:
      credentials_file: /run/secrets/admin_token
    static_configs:
      - targets: ["gateway-1:9464", "gateway-2:9464"]
