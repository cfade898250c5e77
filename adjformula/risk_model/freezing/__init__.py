"""From a fit to the plain data of its risk model, which hold no case and no unit."""
