"""Finds a point's value with the regular expressions of `--match`."""

import re
from collections.abc import Iterable, Sequence
from time import monotonic
from typing import IO, NamedTuple

import click
import numpy as np
import regex

from pso.client.runs import Outcome
from pso.problem.outputs import OutputSpec
from pso.problem.replies import as_float
from pso.schema.messages import excerpt
from service.cli.evaluate.logs import MAX_LOG_BYTES, last_line, tail
from service.cli.evaluate.output import RunFailedError, number_text, typed

MAX_MATCH_SECONDS = 60


class Group(NamedTuple):
    pattern: "regex.Pattern[str]"
    number: int  # 0 stands for the whole match of a pattern that has no group
    name: str | None

    def __str__(self) -> str:
        place = f"group {self.number} of " * (self.pattern.groups > 1)
        return f"`{self.name}`" if self.name else f"{place}`{self.pattern.pattern}`"


class Matcher:
    """Named groups give named outputs. Otherwise the groups give the outputs in their order."""

    def __init__(self, patterns: Sequence[str], outputs: OutputSpec, timeout: float | None) -> None:
        self._seconds = min(timeout or MAX_MATCH_SECONDS, MAX_MATCH_SECONDS)
        groups = [group for text in patterns for group in _groups(text)]
        names = [group.name for group in groups if group.name]
        if repeated := next((name for name in names if names.count(name) > 1), None):
            raise click.ClickException(f"Two --match have a group named `{repeated}`.")
        is_named = outputs.names and names
        self._required = _by_name(groups, outputs) if is_named else _by_place(groups, outputs)
        self._info = [group for group in groups if group.name and group not in self._required]
        used = {group.pattern for group in self._required + self._info}
        if unused := next((g.pattern.pattern for g in groups if g.pattern not in used), None):
            raise click.ClickException(
                f"--match {unused!r} gives no output. Name its group, as in (?P<name>…)."
            )

    def read(self, files: Iterable[IO[bytes]], out: IO[bytes], err: IO[bytes]) -> Outcome:
        """Each group comes from its last match in the first file or stream that has one."""
        found = self._search([*files, out, err])
        if missing := [str(group) for group in dict.fromkeys(self._required) if group not in found]:
            line = last_line(tail(out)) or last_line(tail(err))
            ending = f", which ends with {excerpt(line)}" if line else ""
            raise RunFailedError(f"No match for {', '.join(missing)} in the output{ending}")
        texts = [number_text(found[group]) for group in self._required]
        observation = list(map(_number, self._required, texts))
        info = {group.name: typed(found[group]) for group in self._info if group in found}
        remark = (
            None if np.isfinite(observation).all() else f"--match finds {excerpt(' '.join(texts))}"
        )
        return Outcome(
            observation if len(texts) > 1 else observation[0], info or None, remark=remark
        )

    def _search(self, files: Sequence[IO[bytes]]) -> dict[Group, str]:
        found: dict[Group, str] = {}
        deadline = monotonic() + self._seconds
        for file in files:
            if wanted := [group for group in self._required + self._info if group not in found]:
                try:
                    found |= _last_matches(wanted, tail(file, MAX_LOG_BYTES), deadline)
                except TimeoutError:
                    raise RunFailedError(
                        f"--match took more than {self._seconds:g} s to search the output. An "
                        "expression that starts with a fixed word, and not with .*, is faster"
                    ) from None
        return found


def _number(group: Group, text: str) -> float:
    if (number := as_float(text)) is None:
        raise RunFailedError(f"--match finds {excerpt(text)} for {group}, which is not a number")
    return number


def _groups(text: str) -> list[Group]:
    try:
        pattern = regex.compile(text, regex.MULTILINE)
    except (regex.error, RecursionError, OverflowError, ValueError) as error:
        raise click.ClickException(
            f"--match {text!r} is not a regular expression: {error}."
        ) from None
    names = {number: name for name, number in pattern.groupindex.items()}
    return [Group(pattern, n, names.get(n)) for n in range(1, pattern.groups + 1) or [0]]


def _by_name(groups: list[Group], outputs: OutputSpec) -> list[Group]:
    named = {group.name: group for group in groups}
    # A group's name must be an identifier, so `metrics_loss` stands for `metrics.loss`.
    wanted = [re.sub(r"\W", "_", name) for name in outputs.labels]
    if missing := next((name for name in wanted if name not in named), None):
        raise click.ClickException(f"No --match has a group for the output, as (?P<{missing}>…).")
    return [named[name] for name in wanted]


def _by_place(groups: list[Group], outputs: OutputSpec) -> list[Group]:
    if len(groups) < outputs.width:
        raise click.ClickException(
            f"--match needs a group for each of the {outputs.width} outputs, but has {len(groups)}."
        )
    return groups[: outputs.width]


def _last_matches(groups: list[Group], text: str, deadline: float) -> dict[Group, str]:
    spans: dict[Group, tuple[int, int]] = {}
    for pattern in dict.fromkeys(group.pattern for group in groups):
        own = [group for group in groups if group.pattern is pattern]
        for match in pattern.finditer(text, timeout=max(deadline - monotonic(), 1e-3)):
            if monotonic() > deadline:
                raise TimeoutError
            spans.update((g, match.span(g.number)) for g in own if match.start(g.number) >= 0)
    return {group: text[start:end] for group, (start, end) in spans.items()}
