"""How an instance stands by, takes over, and keeps its copy of the state. Start reading at `machine.py`."""
