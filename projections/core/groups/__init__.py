"""Which tariff group applies.

In: a contract as stated, and what the point has used. Out: the contract with every automatic group named, and the
notices and flags that go with it.
"""
