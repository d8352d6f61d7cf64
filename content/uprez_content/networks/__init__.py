"""Neural networks: the model file, its architectures and the shipped weights, and how they run, train and export."""
