global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # One job for each app, with every replica as a target: the alerts and the dashboard add up by job.
  - job_name: stream-nnpc
    static_configs:
      - targets: ["stream-nnpc:9464"]
