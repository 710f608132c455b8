"""Writes a point's values into a command's arguments and into templates, in place of `{name}`."""

import re
import stat
from collections.abc import Callable, Iterable, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple, Self

import click

from pso.problem.spec import ProblemSpec
from service.cli.evaluate.numbers import format_fault, formatted, template_text
from worker.text import encoding_of

INPUT = "input"  # the placeholder for the path of the first filled template
MAX_TEMPLATE_BYTES = 64 << 20


class Placeholders:
    """Finds `{name}` and `{name:FORMAT}`. A shell's `${name}` and all other braces are left."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = list(names)
        any_name = "|".join(map(re.escape, sorted(self._names, key=len, reverse=True))) or "(?!)"
        self._pattern = re.compile(rf"\{{(?<!\$\{{)({any_name})(?::([^\s{{}}]+))?}}")

    def find(self, text: str) -> set[tuple[str, str]]:
        """Return the name and the format, which may be empty, of each placeholder in a text."""
        return set(self._pattern.findall(text))

    def fill(self, text: str, values: Mapping[str, Any], write: Callable[[Any], str]) -> str | None:
        """Return None if the text names an inactive variable, which is one without a value.

        There is one pass, so a value that itself holds braces is not filled again.
        """

        def replacement(found: re.Match[str]) -> str:
            value, spec = values[found[1]], found[2]
            return formatted(value, spec) if spec else write(value)

        try:
            return self._pattern.sub(replacement, text)
        except KeyError:
            return None

    def mistyped(self, text: str) -> list[str]:
        """Other braces stay as they are, so this only warns of what looks like a variable."""
        found = re.findall(r"\{(?<!\$\{)(\w{1,200})(?::[^\s{}]{1,20})?}", text)
        folded = {name.casefold(): name for name in self._names}
        return [
            f"{{{word}}} is left as it is. Did you mean {{{folded[near[0]]}}}?"
            for word in sorted(set(found) - {*self._names, INPUT})
            if (near := get_close_matches(word.casefold(), folded, 1, 0.7))
        ]


class Template(NamedTuple):
    path: Path
    text: str
    encoding: str
    mode: int  # of its copies, so that a script stays executable

    @classmethod
    def read(cls, path: Path) -> Self:
        """The text keeps the file's BOM and line ends, so that a filled copy has them too."""
        if (status := path.stat()).st_size > MAX_TEMPLATE_BYTES:
            raise click.ClickException(f"A template may have at most {MAX_TEMPLATE_BYTES} bytes.")
        data = path.read_bytes()
        encoding = encoding_of(data)
        return cls(path, data.decode(encoding), encoding, status.st_mode & 0o777 | stat.S_IWUSR)

    def write(self, target: Path, placeholders: Placeholders, values: Mapping[str, Any]) -> None:
        """Write a filled copy, without the lines that name an inactive variable."""
        if (text := placeholders.fill(self.text, values, template_text)) is None:
            lines = self.text.splitlines(keepends=True)
            text = "".join(placeholders.fill(line, values, template_text) or "" for line in lines)
        try:
            data = text.encode(self.encoding)
        except UnicodeEncodeError as error:
            raise click.ClickException(
                f"{self.path} is in {self.encoding}, which has no {text[error.start]!r}. "
                "Save it in UTF-8."
            ) from None
        target.unlink(missing_ok=True)  # the copy of a folder may hold the template, unfilled
        target.write_bytes(data)
        target.chmod(self.mode)


def check_placeholders(
    problem: ProblemSpec, used: set[tuple[str, str]], texts: Sequence[str], reads_stdin: bool
) -> None:
    """Refuse an unsuitable format, and a variable that would never reach the program."""
    variables = {each.name: each for each in problem.variables}
    for name, spec in sorted(used):
        if spec and (fault := format_fault(variables[name], spec)):
            raise click.ClickException(f"{{{name}:{spec}}} cannot be used: {fault}.")
    named = {name for name, _ in used}
    free = (name for name, is_free in zip(variables, problem.space.free, strict=True) if is_free)
    if named and not reads_stdin and (missing := [name for name in free if name not in named]):
        listed = ", ".join(f"{{{name}}}" for name in missing[:20])
        raise click.ClickException(
            f"No argument or template has {listed}, so the program would never get "
            f"{'it' if len(missing) == 1 else 'them'}. {shell_hint(missing, texts)}"
            "If it reads the point from standard input, add --stdin."
        )


def shell_hint(names: Iterable[str], texts: Sequence[str]) -> str:
    for name in names:
        if any(f"${{{name}}}" in text for text in texts):
            return f"${{{name}}} is left alone, so write {{{name}}} for the variable's value. "
    return ""
