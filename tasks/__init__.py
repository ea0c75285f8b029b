"""One thin task per stage."""
