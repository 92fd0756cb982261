"""A network as its independent components: sets of cells that no link joins to another set.

`split` finds them, and hands each the warm state of the one that it was before. `solve` shares the
time among them and joins their results, and `proofs` does the same for headroom and the bound.
"""
