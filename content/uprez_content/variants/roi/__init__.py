"""The ROI variant: the smallest standard stream in which a detector still finds its objects."""
