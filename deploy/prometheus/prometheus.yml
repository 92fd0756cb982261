# A whole Prometheus config for one controller. To extend your own, copy its two lists.
global:
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: bandplan # the alerts and the dashboard look for this name
    scrape_interval: 5s
    static_configs:
      # Controllers that stand by for each other share a `network`; each region has its own.
      - targets: ["127.0.0.1:9488"]
        labels:
          network: main
