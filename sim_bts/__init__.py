"""The testbed: simulated base stations and studies."""
