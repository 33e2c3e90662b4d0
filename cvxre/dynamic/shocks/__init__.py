"""Kim and Ri's common shocks."""
