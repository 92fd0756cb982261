"""What is simulated: the scenario file, and the network and traffic that it describes."""
