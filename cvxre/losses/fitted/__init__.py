"""From a listing of old claims to a model of next year's."""
