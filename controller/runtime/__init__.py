"""What each of our programs needs: files, logs, the MQTT connection, systemd.

`text` and the `yaml_` modules read what users write, and name the line of a mistake. `command`
turns errors into exit statuses. `mqtt` stays connected to the broker that `mqtt_config` names.
Nothing here knows of spectrum or loads NumPy, so an agent can use all of it.
"""
