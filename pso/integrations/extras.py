"""Checks that the library behind an integration is installed."""

from importlib import import_module


def require(module: str, library: str, lowest: tuple[int, int]) -> None:
    """Raise an ImportError that names the extra, which has the name of the library's module."""
    needs = f"pso.integrations.{module} needs {library} {lowest[0]}.{lowest[1]} or later"
    advice = f"Run: pip install 'pso-service[{module}]'"
    try:
        version = import_module(module).__version__
    except ImportError as error:
        raise ImportError(f"{needs}. {advice}", name=module) from error
    if tuple(map(int, version.split(".")[:2])) < lowest:
        raise ImportError(f"{needs}; found {version}. {advice}", name=module)
