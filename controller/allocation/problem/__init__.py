"""The values that all methods share: what is asked, what is in force, and what they answer."""
