"""What a title is and how it is made."""
