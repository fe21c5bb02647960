"""The layouts of the documents that are written in a layer above the report, which reads them.

The groups of a run's metrics are typed beside the code that measures them, and joined in `analysis/run.py`.
"""
