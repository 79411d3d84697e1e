"""The market and the option books behind one door, and the forms in which their events are kept."""
