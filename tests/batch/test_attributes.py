"""Times, modes, owners, ACLs and tags: no output is more open than its source, and no removal loses any of them."""

import dataclasses
import errno
import itertools
import os
import struct
from pathlib import Path

import pytest

import pixfold
from benchmarks.archive.trees import listing
from pixfold.system import xattrs
from pixfold.system.attributes import Attributes, attributes_of

PLAIN = "compress --codec plain"
SOURCE, OUTPUT = Path("a.pgm"), Path("a.pgm.pxf")
ACCESS, DEFAULT, TAGS = "system.posix_acl_access", "system.posix_acl_default", "user.xdg.tags"

pytestmark = pytest.mark.usefixtures("usual_umask")


def acl(owner, guest, group, others):
    """Linux's form of an ACL with these bits, the guest being user 4001."""
    entries = (1, owner, -1), (2, guest, 4001), (4, group, -1), (16, guest | group, -1), (32, others, -1)
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


def mode(path):
    return Path(path).stat().st_mode & 0o7777


def refusing(monkeypatch, owner, name, number=errno.ENOTSUP):
    def refuse(*_, **__):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(owner, name, refuse)


def of_others(monkeypatch, name, **changes):
    """Makes a source seem to have an owner or group which this user cannot give."""

    def seen(path):
        return dataclasses.replace(attributes_of(path), **(changes if path.name == name else {}))

    monkeypatch.setattr("pixfold.batch.locations.attributes_of", seen)
    refusing(monkeypatch, os, "chown", errno.EPERM)


@pytest.fixture
def labelled(photo, tmp_path):
    """The attributes of a.pgm: old, tagged, read-only, and with an ACL."""
    xattrs.put(tmp_path / SOURCE, TAGS, b"wedding")
    xattrs.put(tmp_path / SOURCE, ACCESS, acl(4, 4, 0, 0))
    os.utime(tmp_path / SOURCE, ns=(0, 10**18 + 1))
    return attributes_of(tmp_path / SOURCE)


@pytest.mark.posix
def test_all_attributes_go_and_come_back(cli, labelled, monkeypatch):
    def as_for_a_user(path, name, value, real=xattrs.put):
        assert xattrs.is_acl(name) or mode(path) & 0o200, "only root can tag a read-only file"
        real(path, name, value)

    monkeypatch.setattr(xattrs, "put", as_for_a_user)
    for line, made in (
        (f"{PLAIN} a.pgm --rm", OUTPUT),
        ("recompress . --parity 2", OUTPUT),
        ("decompress . --rm", SOURCE),
    ):
        assert cli(line).status == 0 and attributes_of(made) == labelled and listing(Path()) == {made.name}


@pytest.mark.posix
def test_python_writes_as_the_command_does(cli, labelled):
    pixfold.compress_file(SOURCE, OUTPUT, codec="plain")
    pixfold.decompress_file(OUTPUT, "back")
    with OUTPUT.open("rb") as file:
        pixfold.decompress_file(file, "from-open-file")
    assert attributes_of(OUTPUT) == attributes_of(Path("back")) == attributes_of(Path("from-open-file")) == labelled
    pixfold.decompress_file(OUTPUT.read_bytes(), "back", overwrite=True)
    assert (mode("back"), attributes_of(Path("back")).acl) == (0o440, labelled.acl)


@pytest.mark.posix
def test_a_map_of_a_private_picture_is_private(cli, photo):
    SOURCE.chmod(0o600)
    assert cli("map a.pgm --level turbo").status == 0 and mode("a.pgm.map.png") == 0o600


@pytest.mark.posix
@pytest.mark.parametrize("refused", [TAGS, ACCESS])
def test_a_source_stays_if_its_output_cannot_take_an_attribute(cli, labelled, monkeypatch, refused):
    real = xattrs.put
    monkeypatch.setattr(
        xattrs, "put", lambda path, name, value: real(path, "bad." + name if name == refused else name, value)
    )
    ran, output = cli(f"{PLAIN} a.pgm --rm"), attributes_of(OUTPUT)
    assert ran.status == 1 and ran.said.count("\n") == 1 and attributes_of(SOURCE) == labelled
    assert (f"attribute {TAGS}" if refused == TAGS else "ACL") in ran.said and "--drop-attributes" in ran.said
    assert set(output.extended) == {TAGS, ACCESS} - {refused} and output.mode == (0o440 if refused == TAGS else 0o400)
    assert cli(f"{PLAIN} a.pgm --rm --drop-attributes").status == 0 and not SOURCE.exists()


def test_a_source_stays_if_its_output_cannot_take_its_time_but_rounding_is_allowed(cli, photo, monkeypatch):
    os.utime(SOURCE, (0, 1e9 + 1.5))
    real = os.utime
    refusing(monkeypatch, os, "utime")
    assert "does not have its time, so it stays" in cli(f"{PLAIN} a.pgm --rm").said
    monkeypatch.setattr(os, "utime", lambda path, ns: real(path, ns=(0, ns[1] - ns[1] % (2 * 10**9))))
    assert cli(f"{PLAIN} a.pgm --rm").status == 0 and OUTPUT.stat().st_mtime == 1e9


@pytest.mark.posix
def test_a_rewriting_that_would_lose_an_attribute_replaces_nothing(cli, labelled, monkeypatch):
    cli(f"{PLAIN} a.pgm --rm")
    refusing(monkeypatch, xattrs, "put")
    ran = cli("recompress . --parity 5")
    assert (
        ran.status == 1 and TAGS in ran.said and attributes_of(OUTPUT) == labelled and listing(Path()) == {OUTPUT.name}
    )


@pytest.mark.posix
def test_an_earlier_output_gets_the_present_attributes_before_its_source_goes(cli, photo, request):
    cli(f"{PLAIN} a.pgm --parity 1")
    now = request.getfixturevalue("labelled")
    assert cli(f"{PLAIN} a.pgm --rm").status == 0 and attributes_of(OUTPUT) == now and not SOURCE.exists()


@pytest.mark.posix
def test_restoring_does_not_alter_an_original_that_is_there_nor_remove_what_differs(cli, photo):
    cli(f"{PLAIN} a.pgm")
    SOURCE.chmod(0o600)
    ran = cli("decompress a.pgm.pxf --rm")
    assert ran.status == 1 and "does not have its mode" in ran.said and (mode(SOURCE), mode(OUTPUT)) == (0o600, 0o644)


@pytest.mark.posix
def test_a_rerun_closes_outputs_and_folders_as_their_sources_are_closed_and_opens_none(cli, photos):
    first, second = sorted(photos)[:2]
    cli(f"{PLAIN} photos -o out")
    for path in (f"photos/{first}", f"out/{second}.pxf", "photos/roll-0001", "photos"):
        Path(path).chmod(0o700)
    assert cli(f"{PLAIN} photos -o out -n").status == 0 and mode(f"out/{first}.pxf") == 0o644
    assert cli(f"{PLAIN} photos -o out").status == 0
    assert [mode(f"out/{name}") for name in (f"{first}.pxf", f"{second}.pxf", "roll-0001")] == [0o600, 0o700, 0o700]
    Path("empty").mkdir()
    assert cli(f"{PLAIN} photos -o empty").status == 0 and (mode("empty"), mode("out")) == (0o700, 0o755)


@pytest.mark.posix
def test_an_output_does_not_inherit_an_acl_that_its_source_lacks(cli, photo):
    SOURCE.chmod(0o640)
    xattrs.put(Path(), DEFAULT, acl(7, 5, 5, 0))
    assert cli(f"{PLAIN} a.pgm --rm").status == 0 and (mode(OUTPUT), attributes_of(OUTPUT).acl) == (0o640, {})


@pytest.mark.posix
@pytest.mark.parametrize(("before", "after"), [(0o640, 0o600), (0o604, 0o600), (0o2664, 0o644), (0o644, 0o644)])
def test_a_groups_bits_do_not_go_to_another_group(cli, photo, monkeypatch, before, after):
    SOURCE.chmod(before)
    of_others(monkeypatch, "a.pgm", gid=4002)
    assert cli(f"{PLAIN} a.pgm --rm").status == SOURCE.exists() == (before != after) and mode(OUTPUT) == after


@pytest.mark.posix
def test_another_users_file_stays_and_lends_no_privilege(cli, photo, monkeypatch):
    SOURCE.chmod(0o4755)
    of_others(monkeypatch, "a.pgm", uid=4001)
    assert "does not have its owner" in cli(f"{PLAIN} a.pgm --rm").said and mode(OUTPUT) == 0o755 and SOURCE.exists()


@pytest.mark.posix
def test_a_mirrored_folder_has_its_originals_acl_or_is_closed(cli, photos, monkeypatch):
    for name in (ACCESS, DEFAULT):
        xattrs.put(Path("photos/roll-0000"), name, acl(7, 5, 0, 0))
    Path("photos/roll-0001").chmod(0o750)
    of_others(monkeypatch, "roll-0001", gid=4002)
    assert cli(f"{PLAIN} photos -o out").status == 0 and mode("out/roll-0001") == 0o700
    assert attributes_of(Path("out/roll-0000")) == attributes_of(Path("photos/roll-0000"))


@pytest.mark.posix
def test_a_new_folder_is_not_writable_by_all_because_its_sources_is(cli, photo):
    Path().chmod(0o1777)
    assert cli(f"{PLAIN} a.pgm -o new/").status == 0 and mode("new") == 0o775


@pytest.mark.posix
def test_a_private_file_is_not_written_where_all_files_are_open(cli, photo, monkeypatch):
    SOURCE.chmod(0o600)
    real = os.open
    monkeypatch.setattr(os, "open", lambda path, flags, _=0: real(path, flags, 0o755))  # As on exFAT.
    refusing(monkeypatch, os, "chmod", errno.EPERM)
    assert "a.pgm.pxf: it would be open to users" in cli(f"{PLAIN} a.pgm").said
    with pytest.raises(pixfold.FileAccessError, match="use drop_attributes"):
        pixfold.compress_file(SOURCE, OUTPUT, codec="plain")
    assert listing(Path()) == {"a.pgm"} and cli(f"{PLAIN} a.pgm --drop-attributes").status == 0
    assert pixfold.decompress_file(OUTPUT, "back").parity == 0
    assert pixfold.compress_file(SOURCE, "b.pxf", codec="plain", drop_attributes=True).parity == 0


def test_no_reader_gains_by_a_change_of_group():
    for bits, in_old, in_new in itertools.product(range(0o100), (False, True), (False, True)):
        safe = Attributes(mode=bits, gid=1).safe_mode(Attributes(gid=2))
        assert not (safe >> 3 * in_new) & ~(bits >> 3 * in_old) & 0o7


@pytest.mark.parametrize(("who", "counts"), [(b"GROUP@", False), (b"ann@example.org", True)])
def test_an_nfs_acl_counts_only_if_it_says_more_than_the_mode(monkeypatch, who, counts):
    entries = (struct.pack(">4I", 0, 0, 1, len(name)) + name + bytes(-len(name) % 4) for name in (b"OWNER@", who))
    stored = {"system.nfs4_acl": struct.pack(">I", 2) + b"".join(entries), "security.selinux": b"label"}
    monkeypatch.setattr(xattrs, "_names", lambda _: stored)
    monkeypatch.setattr(xattrs, "_get", lambda _, name: stored[name])
    assert list(xattrs.read_all(Path())) == ["system.nfs4_acl"] * counts


@pytest.mark.windows
def test_an_output_has_its_sources_acl_and_flags_on_windows(cli, photo):
    xattrs.put(SOURCE, "user.windows.system", b"")
    before = attributes_of(SOURCE)
    assert "user.windows.system" in before.extended
    Path("out").mkdir()
    assert cli(f"{PLAIN} a.pgm -o out --rm").status == 0 and not before.missing_from(attributes_of("out" / OUTPUT))
    assert before.acl and attributes_of("out" / OUTPUT).acl == before.acl
    assert xattrs.HIDDEN not in attributes_of("out" / OUTPUT).extended
