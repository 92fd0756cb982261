"""What can be said of every plan: the least delay of a large network, and its headroom."""
