"""Layer 4: tables and plots, from labelled numbers."""
