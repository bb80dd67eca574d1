"""Tabular solvers: CFR and its variants, fictitious play, MCCFR and ReCFR.

Most of them work in float64 on the sequence form of a compiled tree. `public_cfr.py` works in
float32 on a public tree, and `abstraction.py` on a card abstraction.
"""
