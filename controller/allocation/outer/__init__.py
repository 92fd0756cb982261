"""Loops around the solve of the masks, for controls that change the network itself."""
