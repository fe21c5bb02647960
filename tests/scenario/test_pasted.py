import pytest

from closedloop import InputError, Scenario

CLEAN = 'description = "a\u00a0b # ```"\nduration_s = 40\n[link]\nlatency_ms = 3\n'


@pytest.mark.parametrize(
    "text", [CLEAN.replace(" = ", "\u00a0=\u202f"), f"```toml\n{CLEAN}```\n", CLEAN.replace("[", "\u200b[")]
)
def test_what_pasting_adds_is_passed_over_outside_strings(tmp_path, text):
    (tmp_path / "a.toml").write_text(text, encoding="utf-8")
    scenario = Scenario.load(tmp_path / "a.toml")
    assert (scenario.description, scenario.duration_s, scenario.link.latency_ms) == ("a\u00a0b # ```", 40, 3)


@pytest.mark.parametrize(
    ("text", "cause"), [("Try this:\n```\nseed = 2\n```\n", "code fence"), ("description = “a”\n", "curly")]
)
def test_what_cannot_be_passed_over_is_named(tmp_path, text, cause):
    (tmp_path / "a.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        Scenario.load(tmp_path / "a.toml")
