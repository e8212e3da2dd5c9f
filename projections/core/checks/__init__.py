"""What was sent and has no effect, or looks mistyped.

In: a point's facts, or the shared ones with the names in use. Out: findings for an operator. No bill depends on them.
"""
