import io

from branchline.cli.progress import StreamReporter


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(stream, seconds_between_lines):
    with StreamReporter(stream, seconds_between_lines) as reporter:
        reporter.stage("Storing", 3000)
        reporter.advance(1000)
    return stream.getvalue()


def test_log_gets_a_plain_line_only_when_one_is_due():
    assert shown(io.StringIO(), 0) == "Storing: 1,000 of 3,000 events\n"
    assert shown(io.StringIO(), float("inf")) == ""


def test_terminal_gets_a_bar_that_leaves_no_line():
    output = shown(Terminal(), 0)
    assert "\rStoring:   0%" in output
    assert "\n" not in output
