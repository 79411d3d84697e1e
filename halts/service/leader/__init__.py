"""The leader's loop, its input and its timers."""
