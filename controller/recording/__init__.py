"""Reports kept on disk as they came, and run through the control loop again."""
