"""The ways to make a schedule: ordinary, open loop and verified. All share one loop."""
