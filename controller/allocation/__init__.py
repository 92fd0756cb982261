"""From a network to reuse patterns and block masks."""
