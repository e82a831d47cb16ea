"""Tables and plots, from labelled numbers."""
