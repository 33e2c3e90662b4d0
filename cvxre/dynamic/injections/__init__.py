"""Kumar and Vasuki's capital injections."""
