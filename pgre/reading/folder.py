"""Read a benchmark folder: train, valid and test files of ids, and the files that name them."""

import io
import re
from collections import Counter
from dataclasses import asdict, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from pgre.display import counted
from pgre.errors import PgreError
from pgre.graph.graph import Graph
from pgre.graph.grid import Grid, stride
from pgre.reading.build import build_graph, note_empty_steps, note_repeats
from pgre.reading.events import table_events
from pgre.reading.notes import Notes, listed
from pgre.reading.options import Options
from pgre.reading.steps import count_steps
from pgre.reading.table import load_table
from pgre.reading.text import decode, load_bytes

_PARTS = ("train", "valid", "test")
_MOST_UNNAMED = 10_000_000


def read_folder(path: Path, options: Options, notes: Notes) -> Graph:
    folder = _Folder(path, options.encoding, notes)
    texts = {part: text for part in _PARTS if (text := folder.text(part + folder.suffix))}
    if not texts:
        raise PgreError(f"{folder.name} has no links: its files are empty.")
    if not all(re.match(r"(\s*\d+){3}\s+-?\d+(\s|$)", text[:50]) for text in texts.values()):
        return _read_spelt_out(folder, list(texts), options, notes)
    options.refuse_table_options("a benchmark folder of ids")
    parts = {part: folder.numbers(part + folder.suffix, text, 4) for part, text in texts.items()}
    subject, relation, object_, time = np.concatenate(list(parts.values())).T
    entities, ends = folder.names("entity", np.stack([subject, object_]))
    relations, relation = folder.names("relation", relation)
    grid = Grid("number", float(time.min()), stride(np.unique(time)))
    cure = "The fourth column should number the steps. Read other times as a table, with --step."
    n_steps = count_steps(grid, time.max(), len(relations), cure)
    if grid.size != 1:
        notes.add(f"Time runs in strides of {grid.describe()}, each of which is one step.")
    links = np.column_stack([grid.position(time).astype(int), relation, *ends])[subject != object_]
    if not len(links):
        raise PgreError(f"{folder.name} has no links left: every row is a self-link.")
    if self_links := len(time) - len(links):
        notes.add(f"Left out {counted(self_links, 'self-link')}.")
    split = _split({part: grid.position(rows[:, 3]) for part, rows in parts.items()}, notes)
    reading = {"grid": asdict(grid), "encoding": options.encoding}
    graph = Graph(entities, relations, grid.labels(n_steps), links, split, folder.name, (), reading)
    note_repeats(len(links) - graph.n_links, notes)
    note_empty_steps(graph, notes)
    if unseen := len(entities) - len(np.unique(links[:, 2:])):
        notes.add(f"Kept {counted(unseen, 'declared entity', 'declared entities')} with no links.")
    return graph


def _read_spelt_out(folder: "_Folder", parts: list[str], options: Options, notes: Notes) -> Graph:
    """Read a folder whose files hold names and dates in place of ids."""
    options = replace(options, until=None)
    events = {
        part: table_events(
            load_table(folder.file(part + folder.suffix), options, notes), options, notes
        )
        for part in parts
    }
    first = events[parts[0]]
    if any(part.kind != first.kind or part.lasting != first.lasting for part in events.values()):
        raise PgreError(f"The files of {folder.name} do not hold the same kind of times.")
    whole = replace(first, rows=pd.concat([part.rows for part in events.values()]))
    graph = build_graph(whole, None, folder.name, notes)
    grid = Grid(**graph.reading["grid"])
    steps = {name: grid.position(part.rows["first"].to_numpy()) for name, part in events.items()}
    return replace(graph, split=_split(steps, notes))


def _split(steps: dict[str, np.ndarray], notes: Notes) -> tuple[int, int] | None:
    if "test" not in steps or "train" not in steps:
        return None
    ordered = list(steps.values())
    if any(earlier.max() >= later.min() for earlier, later in pairwise(ordered)):
        notes.add("The train, valid and test files overlap in time, so their split is not kept.")
        return None
    return int(ordered[1].min()), int(steps["test"].min())


class _Folder:
    def __init__(self, path: Path, encoding: str | None, notes: Notes) -> None:
        self.name, self._path, self._encoding, self._notes = (
            path.resolve().name,
            path,
            encoding,
            notes,
        )
        try:
            self._files = sorted(file.name for file in path.iterdir())
        except OSError as error:
            raise PgreError(f"Cannot read the folder {self.name}: {error.strerror}.") from None
        suffixes = [end for end in ("_sliced.txt", ".txt", "") if f"train{end}" in self._files]
        if not suffixes:
            holds = f"It holds {listed(self._files, 8)}" if self._files else "It is empty"
            raise PgreError(
                f"{self.name} is not a benchmark folder, since it has no train.txt. {holds}. "
                "To read a table, give the path of its file."
            )
        self.suffix = suffixes[0]

    def file(self, name: str) -> Path:
        return self._path / name

    def text(self, name: str) -> str:
        if name not in self._files:
            return ""
        text = decode(load_bytes(self.file(name)), name, self._encoding, self._notes)
        return text if text.strip() else ""

    def numbers(self, name: str, text: str, width: int) -> np.ndarray:
        try:
            return pd.read_csv(
                io.StringIO(text), sep=r"\s+", header=None, usecols=range(width), dtype=np.int64
            ).to_numpy(np.int64)
        except (ValueError, OverflowError):
            sound = re.compile(rf"\s*|\s*(-?\d{{1,18}}(\s+|$)){{{width}}}.*")
            lines = enumerate(text.split("\n"), 1)
            at, line = next(
                ((at, line) for at, line in lines if not sound.fullmatch(line)), (1, "")
            )
            raise PgreError(
                f"Line {at:,} of {name} should start with {width} whole numbers: {line[:60]!r}."
            ) from None

    def names(self, kind: str, used: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
        """Give the declared names in the order of their ids, and the positions of those used."""
        declaration = f"{kind}2id.txt"
        names = self._named_ids(declaration)
        if self.suffix == "_sliced.txt":
            declaration = f"{kind}_map.txt"
            text = self.text(declaration)
            pairs = self.numbers(declaration, text, 2).tolist() if text else []
            names = {new: names.get(old, str(old)) for old, new in pairs}
        if not names:
            declaration = f"stat{self.suffix}"
            sizes = re.findall(r"\d+", self.text(declaration))
            size = int(sizes[kind == "relation"]) if len(sizes) > 1 else 0
            ids = range(size) if 0 < size <= _MOST_UNNAMED else np.unique(used).tolist()
            names = {at: str(at) for at in ids}
        ids = sorted(names)
        positions = pd.Index(ids).get_indexer(used.ravel()).reshape(used.shape)
        if (positions < 0).any():
            raise PgreError(
                f"{self.name} uses the {kind} id {used[positions < 0][0]}, "
                f"which {declaration} does not declare."
            )
        uses = Counter(names.values())
        if len(uses) < len(names):
            self._notes.add(f"Where {kind} ids share a name, the id is added to it.")
        distinct = (names[at] if uses[names[at]] == 1 else f"{names[at]} ({at})" for at in ids)
        return tuple(distinct), positions

    def _named_ids(self, name: str) -> dict[int, str]:
        names = {}
        for number, line in enumerate(self.text(name).split("\n"), 1):
            cells = line.split("\t") if "\t" in line else line.rsplit(maxsplit=1)
            if len(cells) > 1 and cells[1].strip().isdecimal():
                names[int(cells[1])] = cells[0].strip()
            elif line.strip() and number > 1:  # the first line may be a count or a header
                raise PgreError(
                    f"Line {number:,} of {name} is not a name and an id: {line[:60]!r}."
                )
        return names
