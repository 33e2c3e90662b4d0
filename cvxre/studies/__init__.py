"""Studies that solve a problem many times, or take a solution further."""
