"""What the supervisor uses to keep its processes alive and the transmitter safe."""
