"""``hsspipe krige``: from a survey to a validated map. ``command`` has the steps in order."""
