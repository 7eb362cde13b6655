import matplotlib
from hypothesis import Phase, settings

settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=25, database=None, phases=[Phase.generate]
)
settings.load_profile("quick")
matplotlib.use("agg")


def pytest_terminal_summary(terminalreporter):
    skipped = [report for report in terminalreporter.stats.get("skipped", ()) if "test_live_page" in report.nodeid]
    if skipped:
        terminalreporter.write_line(
            f"{len(skipped)} browser tests of `wavesim live` were skipped, as Chromium is not installed. "
            "On Debian: apt-get install chromium"
        )
