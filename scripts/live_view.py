"""Watch the live page in Chromium: python scripts/live_view.py [--minutes N] [--picture FILE].

It prints how often the page is drawn, and the memory of the command and of the page. Linux only.
"""

import argparse
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

OFFLINE = [
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE 127.0.0.1",
]
COUNT_DRAWS = """() => {
  window.draws = 0
  new MutationObserver(() => window.draws++).observe(scores, {childList: true})
}"""


def resident_mb(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.findall(r"VmRSS:\s+(\d+)", status)[0]) / 1024


def watch(page: Page, pid: int, minutes: float) -> None:
    tools = page.context.new_cdp_session(page)
    for _ in range(6):
        before, began = page.evaluate("window.draws"), time.monotonic()
        page.wait_for_timeout(10_000 * minutes)
        rate = (page.evaluate("window.draws") - before) / (time.monotonic() - began)
        tools.send("HeapProfiler.collectGarbage")
        heap = tools.send("Runtime.getHeapUsage")["usedSize"] / 2**20
        print(
            f"{rate:.1f} a second; command {resident_mb(pid):.0f} MB, page {heap:.0f} MB",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=1)
    parser.add_argument("--picture", help="Switch to multiplexing, and save the screen here.")
    options = parser.parse_args()
    command = [sys.executable, "-m", "testbed", "monitor", "--web", "--radio", "emulator"]
    command += ["--set", "channel.profile=eva", "--set", "channel.snr_db=24"] * bool(
        options.picture
    )
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as monitor,
        sync_playwright() as driver,
    ):
        try:
            browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
            page = browser.new_page(viewport={"width": 1366, "height": 768})
            assert monitor.stdout is not None
            page.goto(monitor.stdout.readline().split()[-1])
            page.wait_for_selector("#link", timeout=120_000)
            page.evaluate(COUNT_DRAWS)
            if options.picture:
                for scheme, readings in (("alamouti", 60), ("mux", 105)):
                    page.select_option(".scheme select", scheme)
                    page.wait_for_function(f"link.dataset.reading >= {readings}", timeout=120_000)
                page.screenshot(path=options.picture)
            else:
                watch(page, monitor.pid, options.minutes)
        finally:
            monitor.terminate()


if __name__ == "__main__":
    main()
