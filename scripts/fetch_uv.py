"""Downloads the uv that uv.lock pins to the given path. It needs Python, but not pip or venv."""

import hashlib
import io
import platform
import sys
import tomllib
import zipfile
from pathlib import Path
from urllib.request import urlopen

LOCK = Path(__file__).parent.parent / "uv.lock"


def wheel_for_this_machine() -> dict[str, str]:
    packages = tomllib.loads(LOCK.read_text("utf-8"))["package"]
    wheels: list[dict[str, str]] = next(p["wheels"] for p in packages if p["name"] == "uv")
    # The musl builds are static, so they run on any Linux.
    system = {"linux": "musllinux", "darwin": "macosx"}.get(sys.platform)
    for wheel in wheels:
        if (
            system
            and system in wheel["url"]
            and wheel["url"].endswith(f"_{platform.machine()}.whl")
        ):
            return wheel
    sys.exit("uv.lock has no build of uv for this machine. Install uv yourself, and try again.")


def main(target: Path) -> None:
    wheel = wheel_for_this_machine()
    print(f"Fetching uv into {target}", file=sys.stderr)
    with urlopen(wheel["url"], timeout=120) as response:
        data = response.read()
    if f"sha256:{hashlib.sha256(data).hexdigest()}" != wheel["hash"]:
        sys.exit("The download does not match its hash in uv.lock.")
    archive = zipfile.ZipFile(io.BytesIO(data))
    program = next(name for name in archive.namelist() if name.endswith("/scripts/uv"))
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_suffix(".partial")
    partial.write_bytes(archive.read(program))
    partial.chmod(0o755)
    partial.replace(target)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
