"""Check files, certificates, their verifier, and reports."""
