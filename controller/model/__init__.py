"""The network, its spectral efficiencies and the carrier."""
