"""The face variant: a thin stream of one speaker, restored by a generator that was trained on them."""
