"""What a person or Prometheus sees of the daemon: status, metrics and the live page."""
