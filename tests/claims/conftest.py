import os

from refuting import TRIED


def pytest_terminal_summary(terminalreporter):
    if "LPVTOOLKIT_DRAWS" in os.environ:
        terminalreporter.section(f"{TRIED.total()} claims tried")
        for name, count in sorted(TRIED.items()):
            terminalreporter.line(f"{count:6} {name}")
