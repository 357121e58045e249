"""Operating point and trip in, trajectory and outcome out."""
