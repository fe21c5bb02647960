"""The drawing of the loop."""

from collections.abc import Collection

from closedloop.report import style

# In the order in which a signal meets them.
_STAGES = (
    ("Brain", "makes a rhythm"),
    ("Amplifier", "filters, samples"),
    ("Link", "carries packets"),
    ("Controller", "estimates, decides"),
    ("Link", "carries commands"),
    ("Stimulator", "gives pulses"),
)
_WIDTH, _GAP, _HEIGHT, _RETURN_Y = 122, 26, 48, 72


def loop(marked: Collection[str] = ()) -> str:
    """Inline SVG, in the colour of the page's text, with the stages named in `marked` shaded."""
    shapes = [
        _stage(1 + place * (_WIDTH + _GAP), *stage, stage[0] in marked) for place, stage in enumerate(_STAGES)
    ]
    for place in range(1, len(_STAGES)):
        tip = place * (_WIDTH + _GAP)
        shapes.append(_line(f"M{tip + 1 - _GAP} {_HEIGHT / 2}H{tip}m-7 -5l7 5l-7 5"))
    width = len(_STAGES) * (_WIDTH + _GAP) - _GAP + 2
    shapes.append(
        _line(f"M{width - _WIDTH / 2} {_HEIGHT + 1}V{_RETURN_Y}H{_WIDTH / 2}V{_HEIGHT + 3}m-5 7l5 -7l5 7")
    )
    caption = "The pulses go back to the brain, which closes the loop."
    caption += " This page's controls change the shaded parts." if marked else ""
    shapes.append(f'<text x="{width / 2}" y="{_RETURN_Y + 17}" font-size="13">{caption}</text>')
    spoken = ", then ".join(name.lower() for name, _ in _STAGES)
    return (
        f'<svg role="img" aria-label="The loop: {spoken}, and back to the brain" '
        f'viewBox="0 0 {width} {_RETURN_Y + 24}" style="width: 100%; max-width: {width}px" '
        f'fill="currentColor" text-anchor="middle">{"".join(shapes)}</svg>'
    )


def _stage(x: float, name: str, job: str, is_marked: bool) -> str:
    return (
        f'<rect x="{x}" y="1" width="{_WIDTH}" height="{_HEIGHT}" rx="6" stroke="currentColor" '
        f'fill="{style.SKY if is_marked else "none"}" fill-opacity="0.35"></rect>'
        f'<text x="{x + _WIDTH / 2}" y="22" font-size="15" font-weight="bold">{name}</text>'
        f'<text x="{x + _WIDTH / 2}" y="39" font-size="12">{job}</text>'
    )


def _line(path: str) -> str:
    return f'<path d="{path}" fill="none" stroke="currentColor" stroke-width="1.5"></path>'
