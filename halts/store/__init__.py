"""Storage: the keys and formats in Redis that the service and its subscribers share, and the archive on disk."""
