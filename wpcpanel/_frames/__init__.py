"""Layer 3: from frames and formulas to checked arrays and their labels, and back."""
