# The bandplan controller. Every key has a default; docs/configuration.md lists them all.
# Try a change with `bandplan check --config FILE`, then send SIGHUP.

mqtt:
  host: 127.0.0.1
  port: 1883
  prefix: bandplan
  # username: controller@a
  # password_file: mqtt-password

http:
  host: 127.0.0.1
  port: 9488

period_s: 5
scheme: refined

carrier:
  bandwidth_hz: 20e6
  blocks: 100
