"""What the panel model and the factor model share: options, messages, selection."""
