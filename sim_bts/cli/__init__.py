"""The `bandplan-sim` command."""
