"""Prints the man page of the `dapps` that its arguments run, made from each command's --help."""

import re
import subprocess
import sys
import time
from collections.abc import Iterator
from os import environ

CLOSING = r""".SH FILES
.TP
.I /etc/dapps/dapps.toml
The settings of the dapps service.
.TP
.I /var/lib/dapps
The service's mail, tokens and saved settings. Commands need \fBsudo\fR to reach it.
.TP
.I ~/.local/share/dapps
The same for a node started with \fBdapps run\fR.
.TP
.I /usr/share/doc/dapps
The manual.
.SH ENVIRONMENT
Each setting can be given as \fBDAPPS_\fR and its name in capitals, as in \fBDAPPS_DATA_DIR\fR.
\fBDAPPS_CONFIG\fR names a file of settings.
.SH EXIT STATUS
0 when done, 1 if trying again may help, 2 for bad usage, and 78 for settings that cannot work."""


def ask(*words: str) -> str:
    return subprocess.check_output([*sys.argv[1:], *words], text=True)


def roff(text: str) -> str:
    for plain, escaped in [("\\", r"\e"), ("-", r"\-"), ("'", r"\(aq")]:
        text = text.replace(plain, escaped)
    return r"\&" + re.sub("`(.*?)`", r"\\fB\1\\fR", text)


class Help:
    """One command's help: a summary, then lines under headings."""

    def __init__(self, *words: str) -> None:
        self.words = words
        self.summary, *blocks = ask(*words, "--help").strip().split("\n\n")
        parts = (block.split(":", 1) for block in blocks)
        self.sections = {heading: body.strip() for heading, body in parts}

    def entries(self, *headings: str) -> Iterator[tuple[str, str]]:
        for heading in headings:
            # A long list has each meaning on a line of its own, indented by ten.
            for line in re.sub(r"\n {10}", "  ", self.sections.get(heading, "")).splitlines():
                term, meaning = re.split(" {2,}", line.strip(), maxsplit=1)
                if term not in ("help", "-h, --help"):
                    yield term, meaning

    def terms(self, *headings: str) -> Iterator[str]:
        for term, meaning in self.entries(*headings):
            yield from (".TP", rf"\fB{roff(term)}\fR", roff(meaning))

    def examples(self) -> Iterator[str]:
        if text := self.sections.get("Examples") or self.sections.get("Example"):
            lines = (roff(line.strip()) for line in text.splitlines())
            yield from (".PP", ".RS 4", ".EX", *lines, ".EE", ".RE")

    def commands(self) -> Iterator[str]:
        for name, _ in self.entries("Commands"):
            command = Help(*self.words, name)
            yield f".SS {roff(command.sections['Usage'].replace(' [OPTIONS]', ''))}"
            yield roff(command.summary + ".")
            yield from command.terms("Arguments", "Options")
            yield from command.examples()
            yield from command.commands()


def page() -> Iterator[str]:
    top = Help()
    date = time.strftime("%Y-%m-%d", time.gmtime(int(environ["SOURCE_DATE_EPOCH"])))
    yield f'.TH DAPPS 1 {date} "{ask("--version").strip()}"'
    yield from (".nh", ".ad l")
    yield from (".SH NAME", rf"dapps \- {roff(top.summary)}")
    yield from (".SH SYNOPSIS", roff(top.sections["Usage"]))
    yield from (".SH OPTIONS", *top.terms("Common options", "Options"))
    yield from (".SH COMMANDS", *top.commands())
    yield from (".SH EXAMPLES", *top.examples())
    yield CLOSING


if __name__ == "__main__":
    print(*page(), sep="\n")
