"""The parts, instances, sets and surfaces of a deck."""

import warnings

import numpy as np

from thermalblock_rb.arrays import Array, Indices
from thermalblock_rb.errors import InputError
from thermalblock_rb.meshes.formats.abaqus.deck import (
    GENERATORS,
    PARAMETERS,
    SECTIONS,
    Card,
    fields,
    in_full,
)
from thermalblock_rb.meshes.formats.abaqus.part import Part
from thermalblock_rb.meshes.formats.abaqus.tables import whole_numbers
from thermalblock_rb.wording import suggest

MAX_INSTANCES = 1000
MAX_MEMBERS = 10**8  # of all sets, which a few short lines can make huge

_SETS = ("ELSET", "NSET", "SURFACE")  # in the order in which they can build on each other


class Assembly:
    """Reads the cards of a deck in their order, into the parts and instances that they define.

    A set of the assembly is kept in the instances that have its members, marked with `*`.
    """

    def __init__(self) -> None:
        self.top = Part()  # what stands outside any part or instance
        self.scope = self.top  # what the next card adds to
        self.parts: dict[str, Part] = {}
        self.instances: dict[str, Part] = {}
        self.spelling: dict[str, str] = {}  # names in capitals, and as first written
        self._internal: set[str] = set()
        self._of_assembly: set[str] = set()
        self._placement: list[list[str]] = []
        self._members = 0
        # Sets wait for the end of their part, or of the file, when all its elements are known.
        self._waiting: list[Card] = []
        self._waiting_at_top: list[Card] = []

    def read(self, card: Card) -> None:
        for key in ("NAME", "NSET", "ELSET"):
            if name := card.options.get(key):
                self.spelling.setdefault(name.upper(), name)
                if "INTERNAL" in card.options:
                    self._internal.add(name.upper())
        match card.keyword:
            case "PART":
                self.scope = Part()
                self.parts[card.option("NAME").upper()] = self.scope
            case "INSTANCE":
                self._begin_instance(card)
            case "ENDINSTANCE":
                self.scope.nodes = [(n, _placed(x, self._placement)) for n, x in self.scope.nodes]
                self._end_scope(self._waiting)
            case "ENDPART":
                self._end_scope(self._waiting)
            case "NODE":
                self.scope.add_nodes(card)
            case "ELEMENT":
                self.scope.add_elements(card)
            case "TIE":
                self.scope.ties.append(card)
            case keyword if keyword in _SETS:
                waiting = self._waiting_at_top if self.scope is self.top else self._waiting
                waiting.append(card)
            case keyword if keyword in SECTIONS:
                self.scope.sections.append(card)
            case keyword if keyword in GENERATORS or (keyword == "SYSTEM" and card.data.strip()):
                raise InputError(
                    f"it makes or moves its mesh with *{keyword}; import it into Abaqus/CAE and "
                    "write the input file again, which lists every node and element"
                )

    def finish(self) -> dict[str, Part]:
        """The parts that make the mesh, by their owners' names; the file's own has none."""
        if self.scope is not self.top:
            raise ValueError("it ends inside a *PART or an *INSTANCE")
        self._end_scope(self._waiting_at_top)
        # A file of parts that has no assembly holds them where they were drawn.
        return {"": self.top, **(self.instances or self.parts)}

    def group_names(self, owner: str, kind: str, key: str) -> tuple[str, ...]:
        """The names of the groups that a set becomes.

        A part's set is INSTANCE.NAME, and NAME too unless the assembly has such a set.
        """
        name = self.spelling[key.removeprefix("*")]
        if kind in ("NSET", "ELSET") and name.upper() in self._internal and name.startswith("_"):
            return ()  # Abaqus/CAE builds surfaces from these
        if not owner or key.startswith("*"):
            return (name,)
        full = f"{self.spelling[owner]}.{name}"
        if key in self._of_assembly:
            return (full,)
        return (name, full) if len(self.instances or self.parts) > 1 else (name,)

    def surface(self, word: str, part: Part) -> list[tuple[Part, tuple[str, str]]]:
        """The parts that have the surface that a card of `part` names, with its key in each."""
        for kind in ("SURFACE", "NODESURFACE"):
            if found := self._places(kind, word, part):
                return [(own, (kind, name.upper())) for own, name in found]
        owner, _, rest = word.partition(".")
        if part is self.top and owner.upper() in self.instances:
            return self.surface(rest, self.instances[owner.upper()])
        raise InputError(
            f"its *TIE names '{word[:80]}', which is no *SURFACE of sides or of nodes; define it "
            "as one, without COMBINE or CROP"
        )

    def _places(self, kind: str, word: str, part: Part) -> list[tuple[Part, str]]:
        """The parts that have a set of this name as `part` sees it, with its name in each."""
        places = [(part, word)]
        if part is self.top:
            places += [(instance, f"*{word}") for instance in self.instances.values()]
        return [(place, name) for place, name in places if (kind, name.upper()) in place.sets]

    def _end_scope(self, waiting: list[Card]) -> None:
        for card in sorted(waiting, key=lambda card: _SETS.index(card.keyword)):
            if card.keyword == "SURFACE":
                self._read_surface(card)
            else:
                self._read_set(card)
        waiting.clear()
        self.scope = self.top

    def _begin_instance(self, card: Card) -> None:
        if len(self.instances) == MAX_INSTANCES:
            raise InputError(f"it may have {MAX_INSTANCES:,} instances; merge them")
        part = self.parts.get(card.option("PART").upper())
        if part is None:
            raise ValueError(f"there is no part {card.option('PART')}")
        self._count(sum(len(table.rows) for table in part.elements))
        self.scope = part.copy()
        self.instances[card.option("NAME").upper()] = self.scope
        self._placement = card.lines()

    def _count(self, members: int) -> None:
        self._members += members
        if self._members > MAX_MEMBERS:
            raise InputError(f"its sets and instances may have {MAX_MEMBERS:,} members in all")

    def _add(self, part: Part, kind: str, name: str, members: Indices, side: str = "") -> None:
        self._count(len(members))
        if self.scope is self.top:
            self._of_assembly.add(name.upper())
        part.add(kind, name if part is self.scope else f"*{name}", members, side)

    def _resolve(self, kind: str, word: str, part: Part) -> list[tuple[Part, Indices]]:
        """The members that a word names, with the parts that have them.

        It is a number or the name of a set, perhaps after that of an instance and a dot.
        """
        if word.isdecimal():
            return [(part, np.array([int(word)], dtype=np.int64))]
        found = []
        for place, name in self._places(kind, word, part):
            members = place.members(kind, name)
            if members is not None:
                found.append((place, members))
        owner, _, rest = word.partition(".")
        if not found and part is self.top and owner.upper() in self.instances:
            return self._resolve(kind, rest, self.instances[owner.upper()])
        if not found:
            raise InputError(f"the {kind} '{word[:80]}' is used, but not defined before")
        return found

    def _read_set(self, card: Card) -> None:
        kind = card.keyword
        part = self.scope
        name = card.option(kind)
        _warn_of_unknown_parameters(card, name)
        if owner := card.options.get("INSTANCE"):
            if owner.upper() not in self.instances:
                raise ValueError(f"there is no instance {owner}")
            part = self.instances[owner.upper()]
        if kind == "NSET" and "ELSET" in card.options:
            for own, members in self._resolve("ELSET", card.option("ELSET"), part):
                for _, rows, _ in own.elements:
                    self._add(own, kind, name, np.unique(rows[np.isin(rows[:, 0], members), 1:]))
        elif "GENERATE" in card.options:
            for line in card.lines():
                self._generate(part, kind, name, whole_numbers(card._replace(data=",".join(line))))
        elif card.data.strip("0123456789, \t\n"):  # it has names of sets
            for word in fields(card.data):
                for own, members in self._resolve(kind, word, part):
                    self._add(own, kind, name, members)
        else:
            self._add(part, kind, name, whole_numbers(card))

    def _generate(self, part: Part, kind: str, name: str, line: Indices) -> None:
        """Add those numbers of a range that exist, since it may be far longer than the mesh."""
        first = line[0]
        last = line[1] if len(line) > 1 else first
        step = line[2] if len(line) > 2 else 1
        numbers = part.between(kind, first, last)
        if step > 1:
            self._count(len(numbers))  # the work is that of the whole range
            numbers = numbers[(numbers - first) % step == 0]
        self._add(part, kind, name, numbers)

    def _read_surface(self, card: Card) -> None:
        name = card.option("NAME")
        kind = in_full(card.options.get("TYPE", "ELEMENT"), ("ELEMENT", "NODE"))
        if kind not in ("ELEMENT", "NODE") or {"COMBINE", "CROP"} & set(card.options):
            return  # a case that names it is told that there is no such boundary
        of = "NSET" if kind == "NODE" else "ELSET"
        for word, *side in card.lines():
            for own, members in self._resolve(of, word, self.scope):
                if kind == "NODE":
                    self._add(own, "NODESURFACE", name, members)
                else:
                    self._add(own, "SURFACE", name, members, side[0].upper() if side else "")


def _warn_of_unknown_parameters(card: Card, name: str) -> None:
    known = PARAMETERS[card.keyword]
    for key in card.options:
        if key not in known:
            warnings.warn(
                f"the deck's *{card.keyword} '{name}' has the unknown parameter {key}"
                f"{suggest(key, known)}, which is passed over",
                stacklevel=2,
            )


def _placed(points: Array, lines: list[list[str]]) -> Array:
    """The points of an instance, moved by its lines of data.

    A line has a shift, or two points on an axis and the angle about it in degrees.
    """
    for line in lines:
        numbers = np.array(line, dtype=float)
        if len(numbers) <= 3:
            points = points + np.pad(numbers, (0, 3 - len(numbers)))
        elif len(numbers) == 7 and (numbers[3:6] - numbers[:3]).any():
            points = _rotated(points, numbers[:3], numbers[3:6], numbers[6])
        else:
            raise ValueError("an *INSTANCE has a line that is no shift and no rotation")
    return points


def _rotated(points: Array, origin: Array, tip: Array, degrees: float) -> Array:
    from scipy.spatial.transform import Rotation  # slow to load

    axis = tip - origin
    turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * degrees, degrees=True)
    return np.asarray(turn.apply(points - origin) + origin)
