"""The stored model files, each changed in one small way."""

import copy
import json
from pathlib import Path

import numpy as np

STORED = sorted((Path(__file__).parent / "data").glob("format-*/*.npz"))
_OF_ANOTHER_KIND = [None, True, "text", [], {}, 0.5, 3, [[0, 0]], {"array": "array0"}]


class Opened:
    """A model file as its header and its other members, to change and to save."""

    def __init__(self, path):
        with np.load(path) as data:
            self.members = dict(data)
        self.header = json.loads(self.members.pop("header").item())

    def save(self, path):
        np.savez(path, header=np.bytes_(json.dumps(self.header).encode()), **self.members)
        return path

    def holder(self, place):
        """The list or dict that holds the entry at this row of keys."""
        node = self.header
        for key in place[:-1]:
            node = node[key]
        return node

    def places(self):
        """Of all entries. Those that are only compared with others count as one."""

        def below(node, place):
            if isinstance(node, dict | list) and place[-1:] not in (("exact",), ("sketches",)):
                for key in node if isinstance(node, dict) else range(len(node)):
                    yield (*place, key)
                    yield from below(node[key], (*place, key))

        return list(below(self.header, ()))

    def change_something(self, random):
        """Returns the change in words."""
        changes = [self.change_index] * 3 + [self.change_entry] * 2
        changes += [self.change_list, self.change_axis, self.change_axis, self.change_numbers]
        return _pick(random, changes)(random)

    def _some(self, random, wanted):
        place = _pick(random, [p for p in self.places() if wanted(self.holder(p)[p[-1]], p)])
        return place, self.holder(place), place[-1]

    def change_index(self, random):
        place, holder, key = self._some(
            random, lambda value, place: isinstance(value, int) and place[0] != "metadata"
        )
        old = holder[key]
        holder[key] = _pick(random, [old + 1, old - 1, old + 2, 0, -1, -2, 10**5, 2**64, old + 0.5])
        return f"{place}: {old} becomes {holder[key]}"

    def change_entry(self, random):
        place, holder, key = self._some(random, lambda value, place: True)
        if random.random() < 0.2:
            del holder[key]
            return f"{place} is left out"
        others = [0.0, -1.0, 1e300, 1e-300] if isinstance(holder[key], float) else _OF_ANOTHER_KIND
        holder[key] = copy.deepcopy(_pick(random, others))
        return f"{place} becomes {holder[key]!r}"

    def change_list(self, random):
        place, holder, key = self._some(random, lambda value, place: isinstance(value, list))
        old = holder[key]
        kinds = {"cut": old[:-1], "longer": old + old[-1:], "empty": [], "reversed": old[::-1]}
        holder[key] = kinds[kind := _pick(random, list(kinds))]
        return f"{place} is {kind}"

    def change_axis(self, random):
        """In one array, or in all below an entry: those then agree with each other."""
        place, _, _ = self._some(
            random, lambda value, _: isinstance(value, dict) and {"array", "class"} & value.keys()
        )
        inside = [p for p in self.places() if p[: len(place)] == place and p[-1] == "array"]
        if not inside:
            return "nothing"
        names = [self.holder(p)["array"] for p in inside]
        old = _pick(random, self.members[_pick(random, names)].shape)
        new = _pick(random, [max(old - 1, 0), old + 1, 0, 1])
        for name in names:
            array = self.members[name]
            self.members[name] = np.resize(array, [new if n == old else n for n in array.shape])
        return f"{place}: axes of {old} become {new} long"

    def change_numbers(self, random):
        place, holder, key = self._some(random, lambda value, place: place[-1] == "array")
        array = self.members[holder[key]]
        kinds = {"zero": 0 * array, "negated": -array, "tiny": 1e-300 * array}
        kinds |= {"huge": np.full_like(array, 1e300), "flat": array.ravel(), "deeper": array[None]}
        kinds |= {
            "transposed": array.T,
            "single": array.astype("f4"),
            "swapped": array.astype(">f8"),
        }
        self.members[holder[key]] = kinds[kind := _pick(random, list(kinds))]
        return f"{place} is {kind}"


def _pick(random, options):
    return options[random.integers(len(options))]
