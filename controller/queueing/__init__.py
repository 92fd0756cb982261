"""The delay of a given allocation."""
