"""One reader for claims listings, loss tables and quote sheets, however they were saved."""
