"""How a title is made: a source, a plan, the encoding of its rungs, and their publishing."""
