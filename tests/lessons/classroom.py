"""A running course and a headless Chromium to take it in, for the tests and the benchmark."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 120_000  # a first run compiles the kernels

_NO_TRAFFIC = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_NO_GPU = "--disable-gpu"  # emulating one costs more than drawing without


def find_chromium():
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def course(*arguments, **options):
    """Run `closedloop learn` on a free port. Yield the address that it prints, and its process."""
    command = [sys.executable, "-m", "closedloop", "learn", "--port", "0", "--no-browser", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield re.search(r"http://[\w.:/]+", process.stdout.readline())[0], process
        finally:
            process.send_signal(signal.SIGINT)
            try:
                process.wait(30)
            finally:
                process.kill()


@contextmanager
def browser():
    """A window the size of a laptop's."""
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(
            executable_path=find_chromium(), args=[*_NO_TRAFFIC, _NO_GPU], chromium_sandbox=not is_root
        )
        window = chromium.new_context(viewport={"width": 1280, "height": 720})
        window.set_default_timeout(PATIENCE_MS)
        expect.set_options(timeout=PATIENCE_MS)
        yield window
        chromium.close()


def wait_until_shown(tab):
    """Until the page's last cell has run."""
    tab.locator(".page-end").wait_for()


def figures(tab):
    return tab.locator("img[src^='data:image/svg']")


def slider(tab, label):
    return tab.locator(f"marimo-slider[data-label*='{label}']").get_by_role("slider")


def drag(tab, label, value):
    """Pull a slider's handle to a value with the mouse. Where steps are uneven, give a step's index."""
    handle = slider(tab, label)
    handle.hover()
    low, high = (float(handle.get_attribute(f"aria-value{end}")) for end in ("min", "max"))
    track = handle.locator("xpath=../..").bounding_box()
    tab.mouse.down()
    tab.mouse.move(track["x"] + track["width"] * (value - low) / (high - low), track["y"], steps=3)
    tab.mouse.up()
    expect(handle).to_have_attribute("aria-valuenow", f"{value:g}")


def choose(tab, label, option):
    tab.locator(f"marimo-dropdown[data-label*='{label}'] select").select_option(option)
