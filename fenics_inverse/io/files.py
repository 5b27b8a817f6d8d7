"""Opening files safely."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import charset_normalizer

from ..options import PathLike

MOST_MEASUREMENT_BYTES = 256 * 2**20
MOST_MESH_BYTES = 8 * 2**30

# By preference. Numbers and keywords are ASCII in every legacy code page, so two stand for all.
_ENCODINGS = {"utf_8": 0, "cp1252": 1, "latin_1": 2}
_ENCODINGS |= dict.fromkeys(["utf_16", "utf_16_le", "utf_16_be", "utf_32"], 3)


class FileError(ValueError):
    """A file cannot be understood. The message names the file, the line if any, and the cause."""


def file_error(path: PathLike, cause: object, line: int | None = None) -> FileError:
    """The error for a file, or for one line of it.

    Example:
        >>> import fenics_inverse as fi
        >>> print(fi.toolkit.file_error("data.csv", "a value is missing", line=3))
        data.csv, line 3: a value is missing
    """
    return FileError(f"{path}{'' if line is None else f', line {line}'}: {cause}")


@contextmanager
def blaming(path: PathLike, cause: str = "the file is damaged or cut short") -> Iterator[None]:
    """Turn what goes wrong in parsing into a FileError. Libraries raise errors of many kinds."""
    try:
        yield
    except FileError:
        raise
    except Exception as error:
        raise file_error(path, f"{cause} ({str(error).rstrip('.')}).") from error


def existing_file(path: PathLike, limit: int = MOST_MEASUREMENT_BYTES) -> Path:
    """A file that is there, and is neither empty nor larger than `limit` bytes.

    Example:
        >>> import fenics_inverse as fi
        >>> fi.toolkit.existing_file("absent.csv")
        Traceback (most recent call last):
        FileNotFoundError: absent.csv: there is no such file.
    """
    path = Path(path)
    if not path.exists():
        raise FileNotFoundError(f"{path}: there is no such file.")
    if not path.is_file():
        raise file_error(path, "this is not a regular file.")
    if not (size := path.stat().st_size):
        raise file_error(path, "the file is empty.")
    if size > limit:
        raise file_error(
            path, f"it has {size / 2**20:.0f} MiB, and the limit is {limit // 2**20} MiB."
        )
    return path


def decoded(raw: bytes, path: PathLike) -> str:
    """The text in a file's bytes."""
    # The library scores text as prose. Numbers are not, so only a wild score rules anything out.
    matches = charset_normalizer.from_bytes(
        raw, cp_isolation=list(_ENCODINGS), threshold=3, preemptive_behaviour=False
    )
    text = str(min(matches, key=lambda match: _ENCODINGS[match.encoding], default="\0"))
    if "\0" in text:
        raise file_error(path, "this is not a text file, or it is damaged.")
    return text.replace("\ufeff", "")  # files that were joined have several byte-order marks


def read_lines(path: PathLike, limit: int = MOST_MEASUREMENT_BYTES) -> list[str]:
    r"""The lines of a text file, in any usual encoding and with any line ends.

    Example:
        >>> from pathlib import Path
        >>> import fenics_inverse as fi
        >>> _ = Path("notes.txt").write_bytes("5 µm\r\n6 µm".encode("utf-16"))
        >>> fi.toolkit.read_lines("notes.txt")
        ['5 µm', '6 µm']
    """
    text = decoded(existing_file(path, limit).read_bytes(), path)
    return re.split(r"\r+\n|\r|\n", text.rstrip("\x1a"))


def check_expansion(size: float, path: Path) -> None:
    """Refuse arrays that are far larger than any real compression would explain."""
    if size > max(64 * 2**20, 200 * path.stat().st_size):
        raise ValueError(
            f"its arrays would take {size / 2**20:.3g} MiB, out of all proportion to the file."
        )


def check_unpacked(path: PathLike, size: float) -> None:
    """Refuse measurements that would take more bytes than their file may have."""
    if size > MOST_MEASUREMENT_BYTES:
        raise file_error(
            path,
            f"its arrays would take {size / 2**20:.3g} MiB, and the limit is "
            f"{MOST_MEASUREMENT_BYTES // 2**20} MiB.",
        )
