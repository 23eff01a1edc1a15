"""Running commands in this process, and looking at what they wrote."""

import shlex

from typer.testing import CliRunner

from seirjax.cli.app import app


def seirjax(line, status=0, stdin=None):
    """Run a command, and hold it to its exit status."""
    done = CliRunner().invoke(app, shlex.split(line), input=stdin, catch_exceptions=False)
    assert done.exit_code == status, done.stderr
    return done


def refused(line):
    """The one message of a command that is refused as bad input."""
    done = seirjax(line, status=2)
    assert not done.stdout
    assert done.stderr.count("Error:") == 1
    return done.stderr.partition("Error:")[2]


def contents(folder):
    """Every file under `folder`, hidden ones too."""
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
