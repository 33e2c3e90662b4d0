"""Real money made safe for a solver: the size of every term, and expressions rewritten in those sizes."""
