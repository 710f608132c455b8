"""What each run's folder holds, and how the paths in a command are changed to work from there."""

import os
import re
import shutil
import stat
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import click

LOG_NAMES = "stdout.txt", "stderr.txt"
_SCRIPT = re.compile(
    r"\.(py[wz]?|(ba|z|t?c|k)?sh|r|jl|m|pl|rb|[cm]?js|ts|lua|tcl|php|jar|wls|ps1|bat|cmd)$", re.I
)
_PYTHON = re.compile(r"(python|pypy|py)[\d.]*(\.exe)?", re.I)


class Layout:
    def __init__(
        self, copies: Sequence[Path], links: Sequence[Path], templates: Sequence[Path]
    ) -> None:
        self._home = Path.cwd()
        # These map a place in a run's folder to the file or folder that it comes from.
        self._given = _by_name([*templates, *copies, *links])
        self._copies = {_name(path): _absolute(path) for path in copies}
        self._links = {_name(path): _absolute(path) for path in links}
        self._empty_folders: set[Path] = set()
        self.shared: list[Path] = []  # what the runs must not change, as no --link names it
        self.shared_files: list[Path] = []  # the files that are named by a path that leads outside
        self.notes: list[str] = []  # about what may not be what the user expects

    def adapt(self, argv: Sequence[str], fixed: Sequence[int]) -> dict[int, str]:
        """Return the arguments that must change, by index. Only the `fixed` ones are looked at."""
        adapted = {}
        for index in fixed:
            if index == 0:
                adapted[0] = self._program(argv[0])
            elif not _is_python_module(argv, index):
                adapted[index] = self._argument(argv[index])
        return adapted

    def expect_output(self, path: Path) -> None:
        """A program may count on the folder of an output, as it exists in the present directory."""
        if (self._home / path.parent).is_dir() and not self._is_given(path):
            self._empty_folders.add(path.parent)

    def places_of_template(self, template: Path) -> set[Path]:
        """A template that lies in a copied folder is also filled where the program expects it."""
        inner = _place_among(self._copies, template)
        return {_name(template), inner or _name(template)}

    def note_if_shared(self, template: Path) -> None:
        """A program that looks for a template in a shared folder would read it unfilled."""
        for folder in [*self._links.values(), *self.shared]:
            if _place_among({Path(): folder}, template):
                self.notes.append(
                    f"{template} is filled only at the top of each run's folder. If the program "
                    f"reads it from {folder}, give that folder with --copy."
                )

    def populate(self, folder: Path, workdir: Path) -> None:
        for place in self._empty_folders:
            (folder / place).mkdir(parents=True, exist_ok=True)
        for place, source in self._links.items():
            (folder / place).symlink_to(source, source.is_dir())
        for place, source in self._copies.items():
            if source.is_dir():
                _copy_folder(source, folder / place, workdir)
            else:
                (folder / place).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(source, folder / place)

    def _program(self, word: str) -> str:
        if (os.sep in word or Path(word) in self._given) and (place := self._place(Path(word))):
            return f".{os.sep}{place}"
        return str(Path(shutil.which(word) or word).absolute())

    def _argument(self, word: str) -> str:
        starts = [0, *(found.end() for found in re.finditer("=", word))]
        for start in starts:
            if _seems_a_path(word[start:]):
                return word[:start] + self._path(word[start:])
        return word

    def _path(self, text: str) -> str:
        """Return how a run must spell a path that the user typed."""
        typed, path = Path(text), _absolute(Path(text))
        ending = os.sep * text.endswith(os.sep)
        if place := self._place(typed):
            return text if place == typed else f"{place}{ending}"
        if self._is_given(typed):
            return text
        if typed.is_dir():
            self.shared.append(path)
            if typed.name == text:
                self.notes.append(
                    f"{text} names a folder, so the runs get {path}. To keep the word as it is, "
                    f"add --link {text}."
                )
            return f"{path}{ending}"
        if typed.is_absolute() or not path.is_relative_to(self._home):
            if not _SCRIPT.search(text) and (path.is_file() or not path.exists()):
                self.shared_files.append(path)
            return text if typed.is_absolute() else f"{typed.absolute()}{ending}"
        return self._file_inside(text, path)

    def _file_inside(self, text: str, path: Path) -> str:
        place = path.relative_to(self._home)
        if not path.exists():
            self.expect_output(place)
        elif _SCRIPT.search(text) or not path.is_file():
            return str(path)
        elif os.access(path, os.X_OK):
            self.shared.append(path)  # on some drives every file is executable, even an output
            return str(path)
        else:
            self._copies[place] = path
        return text if place == Path(text) else str(place)

    def _place(self, path: Path) -> Path | None:
        return _place_among(self._given, path)

    def _is_given(self, path: Path) -> bool:
        """Return whether an option, or the run's own output, already takes this relative path."""
        first = Path(*path.parts[:1])
        return first in self._given or str(first) in LOG_NAMES


def _copy_folder(source: Path, target: Path, workdir: Path) -> None:
    """Links are followed, so that the copy shares nothing with the other runs."""

    def left_out(parent: str, names: list[str]) -> list[str]:
        paths = (Path(parent, name) for name in names)
        is_workdir = partial(os.path.samefile, workdir)
        return [path.name for path in paths if not path.exists() or is_workdir(path)]

    shutil.copytree(source, target, ignore=left_out)
    for parent, _, _ in os.walk(target):  # a run must be able to write, even if its source cannot
        Path(parent).chmod(Path(parent).stat().st_mode | stat.S_IWUSR)


def _place_among(sources: dict[Path, Path], path: Path) -> Path | None:
    """Return where a path is in a run's folder, if it is one of the sources or lies in one."""
    real = Path(os.path.realpath(path))
    for place, source in sources.items():
        source = source.resolve()
        # A source that holds the present directory would otherwise claim every relative path.
        if real == source or (
            real.is_relative_to(source) and not Path.cwd().is_relative_to(source)
        ):
            return place / real.relative_to(source)
    return None


def _by_name(paths: Sequence[Path]) -> dict[Path, Path]:
    found: dict[Path, Path] = {}
    for path in paths:
        name = _name(path)
        if not name.parts or str(name) in LOG_NAMES:
            raise click.ClickException(f"{path} cannot be put into a run's folder under its name.")
        if name in found:
            raise click.ClickException(
                f"{found[name]} and {path} would both be {name} in a run's folder."
            )
        found[name] = _absolute(path)
    return found


def _seems_a_path(text: str) -> bool:
    """A file that does not exist yet counts too, if the text names an existing folder for it."""
    path = Path(text)
    try:
        return bool(text) and (path.exists() or (len(path.parts) > 1 and path.parent.is_dir()))
    except OSError:  # such as a script on the command line, which is too long to be a name
        return False


def _is_python_module(argv: Sequence[str], index: int) -> bool:
    """The name of a package after `python -m` is also that of its folder, but is no path."""
    is_python = any(_PYTHON.fullmatch(Path(word).name) for word in argv[:index])
    return argv[index - 1] == "-m" and is_python and "-m" not in argv[: index - 1]


def _name(path: Path) -> Path:
    return Path(_absolute(path).name)


def _absolute(path: Path) -> Path:
    """Unlike `resolve`, this keeps the name of a symbolic link."""
    return Path(os.path.normpath(path.absolute()))
