"""What to issue, given what was issued.

In: the drafts, and the ledger of issued versions. Out: the drafts with their waivers and with the holds that other
bills put on them, and the documents that say so.
"""
