"""The facts that events have established. Recording a fact is the first of the three steps in `market.py`."""
