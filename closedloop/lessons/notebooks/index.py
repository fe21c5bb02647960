import marimo

app = marimo.App(app_title="closedloop: lessons")

with app.setup:
    import marimo as mo

    from closedloop.lessons import diagram, page
    from closedloop.lessons.syllabus import LESSONS, PLAYGROUND


@app.cell
def _():
    mo.md("""
    # Closed-loop brain stimulation

    In Parkinson's disease, many neurons fall into step at about 20 Hz: the *beta* rhythm. A closed loop
    listens to such a rhythm and chooses when to stimulate. These lessons build that loop a part at a time.
    """)


@app.cell
def _():
    mo.Html(diagram.loop())


@app.cell
def _():
    mo.md("""
    In each lesson you make a prediction, test it on the simulator and work some exercises. You write no
    code. On a first visit the simulator is compiled, so give the figures a minute to appear.
    """)


@app.cell
def _():
    entries = [
        f"**{page.link(each.name)}**<br>{each.question}<br>"
        f"<small>About {each.minutes} minutes. Needs: {each.needs}.</small>"
        for each in LESSONS
    ]
    mo.md("\n\n".join([*entries, f"**{page.link(PLAYGROUND.name)}**<br>{PLAYGROUND.question}"]))


@app.cell
def _():
    page.ending(
        mo.md("""
        For teachers: <a href="/worksheets" target="_self">worksheets to print</a>, without answers.

        *The models are illustrative. closedloop is for research and teaching, and is no medical device.*
        """)
    )
