"""What uprez needs of the machine: errors, atomic writes, cores, progress, and the store of third-party files."""
