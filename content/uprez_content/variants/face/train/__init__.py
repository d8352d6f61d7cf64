"""Training a speaker's generator. It needs torch, and dlib for the landmarks."""
