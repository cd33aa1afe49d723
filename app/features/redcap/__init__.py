"""Linking a trial to a REDCap project, whose records it randomizes and whose outcomes it fetches.

A link is made (`linking`) from a `mapping`, which is checked against the project's `dictionary` to
give a `layout`. The `poller` or a request then starts a read (`sync`, `project_read`). That fetches
each record (`fetching`, `record_reader`), brings the trial into line with it (`reconciling`), and
fills in its assignment (`write_back`). Whatever needs a person becomes a `finding`.

The primary outcome, each readout and each secondary outcome go through the same code, by name.
"""
