"""What each of our programs needs: files, logs, the MQTT link, systemd."""
