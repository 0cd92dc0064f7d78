"""The games, one folder each. They install as `marketmodel_formulations`.

In every folder, `__init__.py` registers the game, `rules.py` says who chooses what and judges it, `model.py` holds the
Pyomo block, and the other files hold algorithms.
"""
