"""Keeps the service's history. The leader commits each change to a stream, and every instance copies that to disk."""
