global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts and the dashboard select this job by name.
  - job_name: fdfs-edge
    static_configs:
      # Each node's edge.admin_listen. A node sums its workers itself.
      - targets: ['192.0.2.11:9888', '192.0.2.12:9888']
