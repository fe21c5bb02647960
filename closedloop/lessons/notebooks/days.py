import marimo

app = marimo.App(width="medium", app_title="Adaptive DBS over days")

with app.setup:
    import numpy as np
    from matplotlib.figure import Figure

    from closedloop.days.comparison import fixed
    from closedloop.days.course import POINTS_A_DAY, POINTS_AN_HOUR
    from closedloop.days.scenario import ChronicScenario
    from closedloop.days.scores import Tried
    from closedloop.days.simulation import Days
    from closedloop.lessons import page
    from closedloop.report import lesson_figures as drawing
    from closedloop.report import style

    SPREAD = 1.15  # each threshold lies this factor from their middle
    SHARES = {
        "too_little": ("Too little", style.ORANGE),
        "in_window": ("In the window", style.SKY),
        "too_much": ("Too much", style.PURPLE),
    }


@app.function
def experiment(middle: float, tracking: float) -> Tried:
    values = {"patient.days": 7, "patient.tracking": tracking}
    values |= {"implant.lower_threshold": middle / SPREAD, "implant.upper_threshold": middle * SPREAD}
    scenario = ChronicScenario.load("patient-day", values)
    return Tried(fixed(scenario.implant), Days.of(scenario))


@app.function
def draw(tried: Tried) -> Figure:
    figure, axes = drawing.panels("pb;cb")
    shown, implant = slice(2 * POINTS_A_DAY), tried.days.scenario.implant
    hours, course = np.arange(2 * POINTS_A_DAY) / POINTS_AN_HOUR, tried.days.course
    scores = tried.scores(tried.periods["all"])
    axes["p"].plot(hours, tried.points["power"][shown], color=style.BLUE)
    axes["p"].hlines(implant.thresholds, 0, 48, style.INK, "--", linewidth=0.7)
    axes["p"].set(title="Beta power, and the two thresholds", ylabel="Power (device units)", ylim=(0, 1800))
    window = course.least_ma[shown], course.most_ma[shown]
    axes["c"].fill_between(hours, *window, color=style.SKY, alpha=0.35, linewidth=0)
    axes["c"].plot(hours, tried.points["ma"][shown], color=style.BLUE)
    at_limits = scores["at_lower_percent"] + scores["at_upper_percent"]
    title = f"The current, and its window: at a limit {at_limits:.0f}% of the time"
    axes["c"].set(title=title, xlabel="Time from midnight (h)", ylabel="Current (mA)", ylim=(1.1, 2.9))
    for name in "pc":
        axes[name].set(xlim=(0, 48), xticks=range(0, 49, 6))

    bars = {
        f"{kind}\n{period}": [
            100 * points[key][tried.periods[period]].mean() for key in ("too_little", "too_much")
        ]
        for period in ("day", "night")
        for kind, points in (("aDBS", tried.points), ("cDBS", tried.control))
    }
    little, much = np.transpose(list(bars.values()))
    inside, bottom = 100 - little - much, np.zeros(len(bars))
    for (label, colour), heights in zip(SHARES.values(), (little, inside, much), strict=True):
        axes["b"].bar(list(bars), heights, bottom=bottom, color=colour, label=label)
        bottom += heights
    axes["b"].set(title=f"By day, in the window: {inside[0]:.0f}% vs {inside[1]:.0f}%", ylabel="Time (%)")
    axes["b"].set(ylim=(0, 112), yticks=range(0, 101, 20))
    axes["b"].legend(loc="upper center", ncols=3, borderaxespad=0, fontsize=8, columnspacing=1)
    return figure


@app.cell
def _():
    page.opening(
        "days",
        """
        A person with Parkinson's disease takes levodopa several times a day. As a dose wears off, they need
        more current. At its peak they need less, and too much causes side effects. The range of current that
        suits them at a given moment is their **therapeutic window**.

        **Continuous DBS (cDBS)** gives one current all day. **Adaptive DBS (aDBS)** measures the power of
        beta, which levodopa lowers. It raises the current slowly while the power is above an upper threshold,
        and lowers it below a lower threshold. The current stays between two limits, here 1.5 and 2.5 mA.

        The bars compare the two over a week, at the same total energy. *Tracking* is the correlation between
        beta and the need for current. Everything about this patient is assumed. It is not a clinical result.
        """,
    )


@app.cell
def _():
    guess = page.prediction("days")
    return (guess,)


@app.cell
def _(guess):
    page.verdict("days", guess)


@app.cell
def _():
    middle = page.slider("Middle of the thresholds", 300, 1500, 100, value=700)
    tracking = page.slider("Tracking", 0, 1, 0.1, value=1)
    page.row(middle, tracking)
    return middle, tracking


@app.cell
def _(middle, tracking):
    page.picture(draw, experiment(middle.value, tracking.value))


@app.cell
def _():
    page.closing("days")
