"""The wrappers other than `CTIFPenalty`, and what all wrappers share."""
