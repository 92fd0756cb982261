"""The spectrum controller."""
