"""The model file's schema and its migrations, on the files of every release."""

import json
from dataclasses import dataclass, fields, replace

import numpy as np
import pytest

import thermalblock_rb as rb
from thermalblock_rb.online.provenance import Provenance
from thermalblock_rb.online.storage import modelfile, steady_part
from thermalblock_rb.online.storage.schema import migrations, records
from thermalblock_rb.online.storage.schema.codecs import INTEGER
from thermalblock_rb.online.storage.schema.objects import Field, Record

from altered import altered
from damage import STORED, Opened

BY_NAME = {path.stem: path for path in STORED}
# As the release of format 2 gives them.
ANSWERS_BEFORE = {
    "steady": {"mean": 0.07496071213565586, "p": 0.08528127156708078, "r": -0.24126687834819568},
    "transient": {"mean": 0.07496071147552676, "p": 0.08528128137138107, "r": -0.2412670545413107},
}
every_file = pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)


@pytest.fixture
def small_as_large(path, monkeypatch):
    """Version 4 is for large models, and its stored file is small."""
    if path.parent.name == "format-4":
        monkeypatch.setattr(steady_part, "_WORTHWHILE", 0)


def assert_same_file(path, other):
    first, second = Opened(path), Opened(other)
    assert first.header == second.header
    assert first.members.keys() == second.members.keys()
    for name, array in first.members.items():
        assert np.array_equal(array, second.members[name])


@every_file
def test_a_released_file_is_written_again_as_it_was(path, small_as_large, tmp_path):
    rb.load(path).save(tmp_path / "again.npz")
    assert_same_file(path, tmp_path / "again.npz")


@pytest.fixture
def with_renamed_key(monkeypatch):
    """The next version, in which the key `stop_reason` has become `why`."""
    (field,) = [part for part in records.OF_EVERY_MODEL if part.attribute == "stop_reason"]
    monkeypatch.setattr(field, "_key", "why")
    for record in records.MODEL.records:
        keys = ["why" if key == "stop_reason" else key for key in record.keys]
        monkeypatch.setattr(record, "keys", keys)

    def up(header):
        header["why"] = header.pop("stop_reason")

    def down(header):
        header["stop_reason"] = header.pop("why")

    longer = [*migrations.MIGRATIONS, migrations.Migration(up, down)]
    monkeypatch.setattr(migrations, "MIGRATIONS", longer)


@every_file
def test_a_key_can_be_renamed_by_a_migration(path, with_renamed_key, small_as_large, tmp_path):
    model = rb.load(path)
    assert model.stop_reason == Opened(path).header["stop_reason"]
    model.save(tmp_path / "again.npz")  # it needs nothing new, so older releases still read it
    assert_same_file(path, tmp_path / "again.npz")


def test_what_needs_the_new_version_is_written_in_it(with_renamed_key, monkeypatch, tmp_path):
    monkeypatch.setattr(records.GIVEN_BOUND, "_since", migrations.newest_version())
    rb.load(BY_NAME["given"]).save(tmp_path / "new.npz")
    file = Opened(tmp_path / "new.npz")
    assert file.members["format_version"] == migrations.newest_version()
    assert rb.load(tmp_path / "new.npz").stop_reason == file.header["why"]
    monkeypatch.undo()
    with pytest.raises(rb.ModelFileError, match="a newer file needs a newer"):
        rb.load(tmp_path / "new.npz")


def test_a_field_that_the_schema_lacks_is_found_at_once():
    @dataclass
    class Bound:
        index: int
        margin: float = 0.0

    with pytest.raises(TypeError, match=r"disagree on \['margin'\]"):
        Record(Bound, [Field("index", INTEGER)], name="Bound")


def test_a_kind_that_the_schema_lacks_is_not_saved_as_its_parent(tmp_path):
    model = rb.load(BY_NAME["min-theta"])

    class Wider(type(model.coercivity)):
        pass

    bound = Wider(**{f.name: getattr(model.coercivity, f.name) for f in fields(model.coercivity)})
    with pytest.raises(TypeError, match="no record for Wider"):
        altered(model, coercivity=bound).save(tmp_path / "m.npz")
    assert not list(tmp_path.iterdir())


def test_certified_has_no_default():
    made = rb.load(BY_NAME["anchored"]).provenance
    content = {f.name: getattr(made, f.name) for f in fields(made) if f.name != "certified"}
    with pytest.raises(TypeError, match="certified"):
        Provenance(**content)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("value", ["left out", None, 1, "false"])
def test_a_file_that_does_not_say_it_is_certified_is_refused(version, value, tmp_path):
    file = Opened(BY_NAME["interpolated"])
    file.members["format_version"] = np.array(version)
    file.header["metadata"]["certified"] = value
    if value == "left out":
        del file.header["metadata"]["certified"]
    with pytest.raises(rb.ModelFileError, match=r"damaged: .*certified"):
        rb.load(file.save(tmp_path / "m.npz"))


def test_the_first_release_could_only_certify(tmp_path):
    assert "certified" not in Opened(BY_NAME["given"]).header["metadata"]
    model = rb.load(BY_NAME["given"])
    assert model.certified is True
    altered(model, certified=False).save(tmp_path / "m.npz")
    assert rb.load(tmp_path / "m.npz").certified is False


def test_metadata_of_a_later_release_are_kept(tmp_path):
    file = Opened(BY_NAME["anchored"])
    file.header["metadata"]["note"] = {"by": ["a later release"]}
    model = rb.load(file.save(tmp_path / "m.npz"))
    assert model.info()["note"] == {"by": ["a later release"]}
    model.save(tmp_path / "again.npz")
    assert_same_file(tmp_path / "m.npz", tmp_path / "again.npz")


@pytest.mark.parametrize("holder", [(), ("primal",), ("reduced_outputs", 0), ("transient",)])
def test_an_unknown_part_of_a_bound_is_refused_and_not_passed_over(holder, tmp_path):
    file = Opened(BY_NAME["transient"])
    file.holder((*holder, "margin"))["margin"] = 0.5
    with pytest.raises(rb.ModelFileError, match="margin is no field of the format"):
        rb.load(file.save(tmp_path / "m.npz"))


@every_file
def test_the_header_is_plain_json(path):
    model = rb.load(path).reduced
    header = modelfile.encode(replace(model, history=[np.inf, *model.history[1:]])).header
    assert json.loads(json.dumps(header, allow_nan=False))["history"][0] is None


def test_a_new_record_without_a_migration_is_not_saved(monkeypatch, tmp_path):
    model = rb.load(BY_NAME["given"])
    monkeypatch.setattr(records.GIVEN_BOUND, "_since", migrations.newest_version() + 1)
    with pytest.raises(TypeError, match="no migration"):
        model.save(tmp_path / "m.npz")
    assert not list(tmp_path.iterdir())
    longer = [*migrations.MIGRATIONS, migrations.ONLY_NEW_KINDS]
    monkeypatch.setattr(migrations, "MIGRATIONS", longer)
    model.save(tmp_path / "m.npz")
    assert rb.load(tmp_path / "m.npz").info()["format_version"] == len(longer) + 1


@pytest.mark.parametrize("name", ["steady", "transient"])
def test_files_from_before_units_and_interpolated_histories_open(name):
    path = STORED[0].parents[1] / "before-units" / f"{name}.npz"
    assert "units" not in Opened(path).header["metadata"]
    model = rb.load(path)
    assert model.certified
    assert model.solve(model.provenance.reference).outputs == pytest.approx(ANSWERS_BEFORE[name])


def test_a_note_in_the_metadata_is_saved(tmp_path):
    model = rb.load(BY_NAME["anchored"])
    model.metadata["note"] = "for the lid"
    model.metadata.update(revision=2)
    model.save(tmp_path / "m.npz")
    assert (
        rb.load(tmp_path / "m.npz").info().items() >= {"note": "for the lid", "revision": 2}.items()
    )
