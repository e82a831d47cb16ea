"""`PanelIFE`, which joins weighted principal components to their extensions."""
