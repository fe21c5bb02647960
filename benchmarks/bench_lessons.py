"""From a control's change to the redrawn figure, in headless Chromium."""

from collections.abc import Iterator

from playwright.sync_api import Page

from benchmarks.harness import Row
from tests.lessons import classroom

# A page, the label of a control, and the values that it takes. A first round of them warms up.
CHANGES = (
    ("phase", "Future known", (200, 50, 0)),
    ("phase", "Width of the band", (4, 10, 16)),
    ("oscillators", "Signal", (14, 22, 26)),
    ("oscillators", "Damping", (0.1, 0.6, 1)),
    ("synchrony", "Target phase", (0, 180, 270)),
    ("delay", "Latency", (10, 25, 100)),
    ("energy", "Current", (1, 2, 4)),
    ("artefacts", "Train", (110, 125, 150)),
    ("artefacts", "Device", ("implant", "ideal", "research-usb", "embedded")),
    ("patient", "Target phase", (0, 90, 270)),
    ("patient", "Policy", ("continuous", "amplitude-triggered", "phase-locked")),
    ("days", "Middle of the thresholds", (400, 900, 1400)),
    ("playground", "Estimator", ("locking", "nonresonant", "echt", "cfir", "ar", "kalman", "wiener")),
    ("playground", "Device", ("implant", "ideal", "research-usb", "embedded")),
    ("playground", "Policy", ("none", "self-tuning", "continuous", "pi", "phase-and-amplitude")),
    (
        "playground",
        "Source",
        (
            "Synthetic beta (does not respond)",
            "Bursting beta (Kuramoto)",
            "Beta (STN-GPe rates)",
            "Beta (Bonhoeffer-van der Pol)",
            "Tremor (Wilson-Cowan)",
            "Patient: cortical beta",
            "Patient: finger tremor",
        ),
    ),
)

# Sets `redrawn` to the milliseconds from letting go of a slider, or choosing in a menu, to the frame after
# the new figure is decoded. It is timed in the page, so driving the browser costs nothing.
_STOPWATCH = """(control) => {
    const figures = () => [...document.querySelectorAll("img[src^='data:image/svg']")];
    const before = figures().map((image) => image.src);
    let start;
    for (const name of ["pointerup", "change"]) {
        control.shadowRoot.addEventListener(name, () => (start = performance.now()), true);
    }
    window.redrawn = null;
    (async () => {
        let image;
        while (!(image = figures().find((each) => !before.includes(each.src)))) {
            await new Promise(requestAnimationFrame);
        }
        await image.decode();
        await new Promise(requestAnimationFrame);
        window.redrawn = performance.now() - start;
    })();
}"""


def redraw_seconds(tab: Page, label: str, value: float | str) -> float:
    tab.locator(f":is(marimo-slider, marimo-dropdown)[data-label*='{label}']").evaluate(_STOPWATCH)
    (classroom.choose if isinstance(value, str) else classroom.drag)(tab, label, value)
    return tab.wait_for_function("window.redrawn", polling=100).json_value() / 1000


def measure() -> Iterator[Row]:
    if not classroom.find_chromium():
        print("  Not measured: chromium is not on the PATH.")
        return
    with classroom.course() as (address, _), classroom.browser() as window:
        for name, label, values in CHANGES:
            with window.new_page() as tab:
                tab.goto(f"{address}{name}/")
                classroom.wait_until_shown(tab)
                if name == "patient":
                    classroom.choose(tab, "Rhythm", "cortical beta")
                    tab.get_by_text("The patient's response to a pulse").wait_for()
                if label == "Train":  # its rate hardly shows without an artefact
                    tab.get_by_role("switch").click()
                    tab.locator("img[alt*='on 99%']").wait_for()
                _, *rounds = ([redraw_seconds(tab, label, value) for value in values] for _ in range(3))
            # As in the other benchmarks, each value's time is its best.
            slowest = max(min(times) for times in zip(*rounds, strict=True))
            yield Row(f"{name}: {label.lower()}, slowest of {len(values)} values", slowest, "s", at_most=1.2)
