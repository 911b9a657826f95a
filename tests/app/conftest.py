import threading
from dataclasses import dataclass, field
from pathlib import Path

import pytest
from braggplan.app.document import Document
from braggplan.app.jobs import Jobs
from braggplan.engine.errors import InputError
from braggplan.widgets import dialogs
from PySide6.QtCore import QCoreApplication, QEvent, QSettings
from PySide6.QtWidgets import QApplication


@pytest.fixture
def home(qapp, tmp_path, monkeypatch):
    """Keep settings, autosaves and logs in a temporary folder."""
    folder = tmp_path / "home"
    monkeypatch.setenv("BRAGGPLAN_HOME", str(folder))
    qapp.setOrganizationName("braggplan")
    qapp.setApplicationName("braggplan")
    QSettings.setDefaultFormat(QSettings.Format.IniFormat)
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, str(folder))
    return folder


@dataclass
class Answers:
    """What the user answers in dialogs, and what the user was told."""

    path: Path | None = None
    text: str | None = None
    choice: str | None = None
    fill: object = None
    """Called with any other dialog; returns whether the user accepts it."""
    told: list[str] = field(default_factory=list)
    asked: list[str] = field(default_factory=list)


@pytest.fixture
def answers(home, monkeypatch):
    answers = Answers()

    def choose(parent, title, text, choices):
        answers.asked.append(text)
        assert answers.choice is None or answers.choice in choices
        return answers.choice

    def run(dialog):
        dialog.deleteLater()
        assert answers.fill is not None, f"unexpected dialog: {dialog.windowTitle()}"
        return answers.fill(dialog)

    for name in ("ask_save_path", "ask_open_path", "ask_folder"):
        monkeypatch.setattr(dialogs, name, lambda *_: answers.path)
    monkeypatch.setattr(dialogs, "ask_open_paths", lambda *_: [answers.path] * bool(answers.path))
    monkeypatch.setattr(dialogs, "ask_text", lambda *_: answers.text)
    monkeypatch.setattr(dialogs, "tell", lambda parent, title, text: answers.told.append(text))
    monkeypatch.setattr(dialogs, "choose", choose)
    monkeypatch.setattr(dialogs, "run", run)
    return answers


@pytest.fixture
def document(home):
    return Document()


@pytest.fixture
def jobs(answers):
    """Fails the test if a job raised an unexpected error, or a thread outlives it."""
    threads = set(threading.enumerate())
    jobs = Jobs()
    errors = []
    jobs.failed.connect(
        lambda e: answers.told.append(str(e)) if isinstance(e, InputError) else errors.append(e)
    )
    yield jobs
    jobs.close()
    if errors:
        raise errors[0]
    assert not [t.name for t in set(threading.enumerate()) - threads if not t.daemon]


def run_until_idle(qtbot, jobs):
    """Run the event loop until no job is left and all that waited to be redrawn is."""
    while True:
        qtbot.waitUntil(lambda: not jobs.is_busy, timeout=600_000)
        for _ in range(3):
            QApplication.processEvents()
        QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        if not jobs.is_busy:
            return


@pytest.fixture
def settle(qtbot, jobs):
    return lambda: run_until_idle(qtbot, jobs)
