"""An area's private side: its own problem, and how it answers. The coordinator imports nothing from here."""
