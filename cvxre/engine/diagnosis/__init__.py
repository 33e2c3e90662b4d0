"""The evidence for a problem that has no optimum, and what to tell the user."""
