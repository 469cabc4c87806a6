"""What a run has recorded, and what follows from that."""
