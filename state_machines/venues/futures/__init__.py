"""An index future: a ladder of limits by day, and a band by night. `machine.py` joins the two."""
