import io
import sys

from support.sites import wait_until

from pdi.reporting.progress import Progress


class Screen(io.StringIO):
    def __init__(self, monkeypatch, term=None):
        super().__init__()
        self.isatty = lambda: term is not None
        for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("TERM", term or "xterm")
        monkeypatch.setenv("COLUMNS", "100")
        monkeypatch.setattr(sys, "stderr", self)

    def await_text(self, text):
        wait_until(lambda: text in self.getvalue())


def two_steps(screen):
    with Progress(quiet_seconds=0, line_seconds=0.001) as progress:
        progress.advance("matching [records]", 0, 0)
        screen.await_text("matching [records]")
        progress.advance("filling", 1000, 4000)
        screen.await_text("1,000 of 4,000 (25%)")
    return screen.getvalue()


def test_a_short_job_prints_nothing(monkeypatch):
    screen = Screen(monkeypatch, "xterm")
    with Progress(quiet_seconds=300) as progress:
        progress.advance("filling", 1, 2)
    assert not screen.getvalue()


def test_a_file_or_a_dumb_terminal_gets_a_line_for_each_change(monkeypatch):
    for term in (None, "dumb"):
        lines = two_steps(Screen(monkeypatch, term))
        assert lines == "pdi: matching [records]\npdi: filling 1,000 of 4,000 (25%)\n"


def test_a_terminal_gets_a_bar_and_its_cursor_back(monkeypatch):
    drawn = two_steps(Screen(monkeypatch, "xterm"))
    assert "pdi:" not in drawn
    assert drawn.rindex("\x1b[?25h") > drawn.rindex("\x1b[?25l")
