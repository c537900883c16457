"""Judging policies: comparisons and their results, the audit, the stress test, and live requests."""
