"""What several games share in solving: offer curves, the network, and conditions for planners."""
