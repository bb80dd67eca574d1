"""How long the page takes from a click to the next position, in headless Chromium.

python benchmarks/clicks.py POLICY [--picture FILE PATH CELL]
"""

import argparse
import random
import shutil
import statistics
import threading

from playwright.sync_api import sync_playwright

from distcfr.web.app import open_server
from distcfr.web.source import Source

TIMED_CLICK = """link => new Promise(done => {
    const start = performance.now();
    const drawn = () => requestAnimationFrame(() => done(performance.now() - start));
    new MutationObserver(drawn).observe(document.querySelector("main"), { childList: true });
    link.click();
})"""


def milliseconds(page, clicks):
    """At random, and back to the start from each end."""
    chooser = random.Random(0)
    for _ in range(clicks):
        links = page.locator(".side a").all() or [page.locator(".trail a").first]
        yield chooser.choice(links).evaluate(TIMED_CLICK)
        page.wait_for_timeout(100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policy")
    parser.add_argument("--picture", nargs=3, help="a file, the position, and the cell to show")
    given = parser.parse_args()
    server, address = open_server(Source(given.policy, None), "127.0.0.1", 0)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page = browser.new_page(viewport={"width": 1180, "height": 780})
        page.goto(address, wait_until="networkidle")
        times = list(milliseconds(page, 80))
        print(f"A click takes {statistics.median(times):.0f} ms, and at most {max(times):.0f} ms.")
        if given.picture:
            file, path, cell = given.picture
            page.goto(f"{address}#explore/{path}?hand={cell}")
            page.wait_for_selector(".worth", timeout=120_000)
            page.screenshot(path=file)


if __name__ == "__main__":
    main()
