"""`distcfr serve`: one page on which to explore a policy, play it, and follow its run.

app.py        the endpoints that the page calls
guard.py      the check of who may call them
source.py     the run, with its newest policy and its curve
tables.py     the games that people have open
static/       the page. It needs no build step, and loads nothing from elsewhere.
"""
