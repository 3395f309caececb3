"""What proofs over a range of parameters are made of: symbolic forms, their enclosures, tails and subdivision."""
