# Scrapes the gateway's admin port. Try the query: sum by (agent, code) (a2a_requests_total)
scrape_configs:
  - job_name: a2a-gateway
    scrape_interval: 5s
    static_configs:
      - targets: ["@ADMIN@"]
