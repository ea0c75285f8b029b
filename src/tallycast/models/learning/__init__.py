"""Learns from a sample of all series what none shows alone, and blends it into each series' forecast."""
