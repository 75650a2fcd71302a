# A Prometheus that watches one `samepage run --listen 127.0.0.1:8080`.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [samepage.rules.yml]

scrape_configs:
  - job_name: samepage
    static_configs:
      - targets: ["127.0.0.1:8080"] # add each other samepage that has --listen

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]
