"""Find and download one archive from the package registries that the user has configured. Nothing in it is run."""
