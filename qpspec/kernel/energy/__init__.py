"""The integral of a squared gain over all frequencies, for the H2 norm."""
