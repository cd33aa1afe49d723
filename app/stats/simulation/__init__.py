"""Simulated trials, run by the method that runs live ones. It knows no HTTP and no database.

`run.py` is the way in. It turns a request into studies (`workload.py`), each of which is cut into
batches of trials (`study.py`). `engine.py` runs a batch, `summary.py` keeps its running means, and
`results.py` describes their sum.
"""
