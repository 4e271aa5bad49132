"""Linear models and discrete choices, in forms that suit a compiled loop."""
