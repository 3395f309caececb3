"""The independent verifier of certificates. It imports only the standard library and mpmath.

Read it in this order: `reading` (strict JSON fields), `expressions` (the model's text, expanded exactly), `bounds`
(interval enclosures), `proofs` (the two theorems) and `claims` (what is proved, in words).
"""
