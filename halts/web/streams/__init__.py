"""Server-sent event streams. No stream polls: each sleeps until it has something to send."""
