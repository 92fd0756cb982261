"""The agent that runs beside a base station."""
