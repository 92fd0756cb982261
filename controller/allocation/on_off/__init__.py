"""Plans under the on-off model: column generation, sweeps over masks, and bands."""
