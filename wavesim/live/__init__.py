"""`wavesim live`: a bench in the browser, with knobs to turn.

    the page (static/)  ⇄  server, guards  ⇄  session  →  bench_file, history, knobs
                                                       →  worker processes: readings, analysis, fitting

Start at `session.py`. The server's process holds the bench and never simulates it, so it always answers at once.
"""
