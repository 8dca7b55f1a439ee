"""What a model says of each quote: by formula, by simulation, and by the two together."""
