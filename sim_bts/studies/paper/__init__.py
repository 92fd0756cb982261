"""Zhuang, Guo and Honig's figures and claims (arXiv 1408.6011), worked out again on many drops.

`study` measures one drop into the plain records of `results`. `claims` judges them, `curves` and
`layouts` draw them, and `page` puts it all together.
"""
