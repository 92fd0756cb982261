"""The two ends of a solve: `request` turns arguments into arrays, `wording` arrays into a plan."""
