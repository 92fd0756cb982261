"""Simulated cells behind real agents, and the two ways to run them: live, or in lockstep."""
