"""The checks of a regression's assumptions."""
