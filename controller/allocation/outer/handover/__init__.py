"""Handover offsets, chosen in turns with the masks. Nothing is proved of them.

`rounds` takes the turns, `search` finds offsets for given masks, `loads` is the model that it
judges by, and `descent` makes its proposals.
"""
