"""From a table to a plan: its layout, the role of each column, the unit and the filters."""
