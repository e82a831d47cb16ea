"""From the options and checked data of a model to an estimate, with the faults in words."""
