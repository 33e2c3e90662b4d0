"""What a table is, from its headers and its values. Every reader and command asks here."""
