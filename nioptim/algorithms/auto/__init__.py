"""The default optimiser, and the methods that only it uses."""
