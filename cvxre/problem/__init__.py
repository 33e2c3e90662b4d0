"""Problems as users state them, and their solutions."""
