"""The checks on a gradient: what they find, their false alarms, and their cost."""
