"""What a Lyapunov matrix proves of a system. Private."""
