"""What was published, over time, and the decisions that follow from it. Start reading at `changes.py`."""
