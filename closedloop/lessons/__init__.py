"""The interactive course that `closedloop learn` serves. Nothing here is public.

Each page is a marimo notebook in `notebooks/`, listed in `syllabus.py`. Its questions, which the worksheets
share, are in `questions.py`.

`tests/lessons/test_claims.py` checks the lessons' numbers against the simulator, so change a number in both
places. The browser tests skip without `chromium` on the `PATH`, unless `CI=true`, when they fail.
"""
