"""From an estimate to labelled tables, and the other shapes in which they are shown."""
