"""The `bandplan` command."""
