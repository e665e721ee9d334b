"""The one place where a user's file becomes text."""

import codecs
from pathlib import Path

from dro_swarm.errors import ScenarioError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, most_bytes: int, any_code_page: bool = False) -> str:
    """With `any_code_page`, bytes that are not Unicode pass: for files in which only the digits matter."""
    try:
        if path.exists() and not path.is_file():
            raise ScenarioError(f"{path}: this is not a file")
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        raise ScenarioError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(raw) > most_bytes:
        raise ScenarioError(f"{path}: the file is larger than the limit of {most_bytes // 1_000_000} MB")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding, "replace" if any_code_page else "strict")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ScenarioError(f"{path}, line {line}: this is neither UTF-8 nor UTF-16; save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ").rstrip("\x1a")
