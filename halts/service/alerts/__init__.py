"""Decides which alerts to raise, and posts them to a webhook."""
