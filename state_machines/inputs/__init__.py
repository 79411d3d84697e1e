"""What each kind of event does to the facts, and why one may be refused."""
