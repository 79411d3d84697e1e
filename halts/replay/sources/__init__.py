"""Turns the names, frames and options that a user gives into a replay's sources."""
