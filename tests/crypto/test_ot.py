import hashlib

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from support.helpers import as_ints, in_sessions, seeded_blocks

from pdi.arrays import chunks
from pdi.crypto.ot import base_ot, ggm, lpn, softspoken
from pdi.crypto.parameters import LPN_LARGE, LPN_SMALL
from pdi.crypto.primitives import bits, gf128, hashing, prg
from pdi.crypto.primitives.hashing import Hash, OprfHash, PublicKeys, pads
from pdi.crypto.sharing import products
from pdi.errors import PeerError

SESSION_BYTES = 2 * (129 * 32 + 32 * 3 * 32 + 32 * 8 * 1264)


def times(left, right):
    product = 0
    for place in reversed(range(128)):
        product = product << 1 ^ (left if right >> place & 1 else 0)
        product ^= (1 << 128 | 0x87) if product >> 128 else 0
    return product


def test_field_product():
    blocks = np.vstack((seeded_blocks(0, 50), np.full((1, 2), 2**64 - 1, np.uint64)))
    for factor in blocks[-3:]:
        expected = [times(number, as_ints(factor)[0]) for number in as_ints(blocks)]
        assert as_ints(gf128.scale(blocks, factor)) == expected


def test_texts_are_hashed_as_polynomials():
    texts, key = ["", "\0", "a", "a\0", "abcd", "abcde", "\U0001f600bcd" * 3], bytes(range(16))

    def value(text):
        data, total = text.encode("utf-32-le"), len(text) | 1 << 64
        for start in range(0, len(data), 16):
            total = times(total, int.from_bytes(key, "little"))
            total ^= int.from_bytes(data[start : start + 16], "little")
        return times(total, int.from_bytes(key, "little"))

    assert as_ints(hashing.hash_texts(key, texts)) == list(map(value, texts))
    assert len(set(map(value, texts))) == len(texts)


def test_stream_is_aes_ctr_across_calls():
    stream, key = prg.Stream(bytes(range(16))), algorithms.AES(bytes(range(16)))
    drawn = b"".join(stream.words(count).tobytes() for count in (1, 0, 40_001, 2))
    assert drawn == Cipher(key, modes.CTR(bytes(16))).encryptor().update(bytes(len(drawn)))


def tweakable_hash(key, block, tweak):
    def permute(number):
        cipher = Cipher(algorithms.AES(key), modes.ECB()).encryptor()
        return int.from_bytes(cipher.update(number.to_bytes(16, "little")), "little")

    inner = permute(as_ints(block)[0])
    return permute(inner ^ tweak) ^ inner


def test_pads_change_their_key_every_so_many_blocks():
    blocks, twin = seeded_blocks(2, 9000), PublicKeys(b"session")
    (hashed,) = pads(PublicKeys(b"session"), 4, blocks)
    first, second = twin.fresh("pads"), twin.fresh("pads")
    for row, key in ((0, first), (8191, first), (8192, second), (8999, second)):
        expected = [tweakable_hash(key, blocks[row], row % 8192 | half << 64) for half in (0, 1)]
        assert as_ints(hashed[row].reshape(2, 2)) == expected


def test_oprf_hash_spreads_items_over_many_keys_whatever_their_order():
    secrets, items = seeded_blocks(8, 2, 300)
    hashed = OprfHash(PublicKeys(b"session"))(secrets, items, 2)
    assert (
        OprfHash(PublicKeys(b"session"))(secrets[:9:-1], items[:9:-1], 2) == hashed[:9:-1]
    ).all()
    family = PublicKeys(b"session").fresh("OPRF hash")
    candidates = [Hash(hashing._derive(family, str(choice))) for choice in range(1024)]
    tweaks = Hash(PublicKeys(b"session").fresh("OPRF key choice")).permute(items)
    served = [(h.expand(secrets, 2, tweaks) == hashed).all(axis=1).sum() for h in candidates]
    assert sum(served) == 300
    assert max(served) < 8


def test_public_keys_differ_by_session_purpose_and_use():
    keys = PublicKeys(b"one")
    issued = [keys.fresh("a"), keys.fresh("a"), keys.fresh("b"), PublicKeys(b"two").fresh("a")]
    assert len(set(issued)) == 4
    assert PublicKeys(b"one").fresh("b") == issued[2]


@pytest.mark.parametrize("rows", [0, 1, 127, 129])
def test_packing_and_transposing(rows):
    widths = [1, 64, 13, 45, 7]
    fields = seeded_blocks(3, rows, 5)[..., 0]
    expected = fields & bits.masks(widths)
    packed = bits.pack(fields, widths)
    planes = bits.to_planes(packed, sum(widths))
    assert (
        np.unpackbits(planes[0].view(np.uint8), bitorder="little")[:rows] == expected[:, 0]
    ).all()
    assert (bits.unpack(bits.from_planes(planes, rows), widths) == expected).all()
    assert (bits.unpack_tightly(bits.pack_tightly(fields, widths), widths, rows) == expected).all()


def test_base_ot_gives_the_chosen_key_only():
    sender, choices = base_ot.BaseSender(), np.array([0, 1, 1, 0, 1], np.uint8)
    reply, chosen = base_ot.choose(b"context", sender.offer, choices)
    pairs = sender.keys(b"context", reply)
    assert chosen == [pair[choice] for pair, choice in zip(pairs, choices, strict=True)]
    assert len({key for pair in pairs for key in pair}) == 10


def test_base_ot_keys_differ_even_for_a_repeated_point():
    sender = base_ot.BaseSender()
    reply, _ = base_ot.choose(b"context", sender.offer, np.zeros(1, np.uint8))
    first, second = sender.keys(b"context", reply * 2)
    assert not set(first) & set(second)


OF_MIXED_ORDER = base_ot.sodium.crypto_core_ed25519_add(b"\x58" + b"\x66" * 31, bytes(32))
OFF_THE_CURVE = b"\x02" + bytes(31)


@pytest.mark.parametrize("point", [bytes(32), b"\x01" + bytes(31), OF_MIXED_ORDER, OFF_THE_CURVE])
def test_base_ot_refuses_a_point_outside_the_group(point):
    with pytest.raises(PeerError, match="prime-order group"):
        base_ot.choose(b"context", point, np.zeros(1, np.uint8))
    with pytest.raises(PeerError, match="prime-order group"):
        base_ot.BaseSender().keys(b"context", point)


def test_softspokens_nodes_hash_differently_in_every_place_and_job():
    children = [
        softspoken._children(salt, np.zeros((32, nodes, 2), np.uint64)).reshape(-1, 2)
        for salt in (b"one job", b"another")
        for nodes in (2, 4)
    ]
    assert len(set(as_ints(np.concatenate(children)))) == 2 * 32 * (2 + 4) * 2


@pytest.mark.parametrize("depth", [1, 2, 11])
def test_trees_differ_by_delta_at_the_hole_only(depth):
    trees, delta, key = 20, seeded_blocks(4), bytes(16)
    ots = seeded_blocks(5, depth, trees)
    choices = np.random.default_rng(6).integers(0, 2, (depth, trees), np.uint8)
    leaves, message = ggm.grow(key, delta, ots)
    holes = (1 << np.arange(depth)) @ (1 - choices)
    assert (ggm.holes_of(choices) == holes).all()
    regrown = ggm.regrow(key, holes, ots ^ choices[..., None] * delta, message)
    regrown[holes, np.arange(trees)] ^= delta
    assert (regrown == leaves).all()


def test_trees_are_the_papers_half_trees():
    def mixed(blocks):
        return np.stack((blocks[..., 0] ^ blocks[..., 1], blocks[..., 0]), axis=-1)

    hasher = Hash(bytes(16))
    leaves, _ = ggm.grow(bytes(16), seeded_blocks(4), seeded_blocks(5, 2, 4))
    left, right = np.split(mixed(mixed(leaves)), 2)  # mixing three times changes nothing
    parents = mixed(left ^ right)
    assert (left == hasher.permute(parents) ^ parents).all()


@pytest.mark.parametrize("instances", [1, lpn.INSTANCES])
def test_each_way_of_the_code_adds_its_own_secret(instances):
    key, count = bytes(range(16)), 2100
    rows = lpn.positions(key, LPN_SMALL.secret, count)
    secret, noise = (
        seeded_blocks(9, LPN_SMALL.secret, instances),
        seeded_blocks(10, count, instances),
    )
    expected = noise ^ np.bitwise_xor.reduce(secret[rows], axis=1)
    secret_bits, noise_bits = ((blocks[..., 0] & 1).astype(np.uint8) for blocks in (secret, noise))
    lpn.add(key, noise.reshape(-1, 2), secret.reshape(-1, 2), instances)
    lpn.add(key, noise_bits.reshape(-1), lpn.packed(secret_bits, instances), instances)
    assert np.unique(rows, axis=0).shape == (count, 10)
    assert rows.max() > 0.99 * LPN_SMALL.secret
    assert (noise == expected).all()
    assert (noise_bits == expected[..., 0] & 1).all()


def test_correlated_ots_over_several_rounds():
    counts = [0, 1, 127, 129, LPN_SMALL.outputs, lpn.INSTANCES * LPN_LARGE.outputs + 1]

    def receive(session):  # every choice bit comes before any block
        choices = session.ot_receiver.choice_bits(sum(counts))
        return choices, session.ot_receiver.take(sum(counts))

    (delta, sent, traffic), (choices, chosen) = in_sessions(
        lambda s: (s.ot_sender.delta, [s.ot_sender.take(n) for n in counts], s.channel.bytes),
        receive,
    )
    assert [len(blocks) for blocks in sent] == counts
    distinct = np.concatenate([blocks[::7, 0] for blocks in sent])
    for blocks, own in zip(sent, np.split(chosen, np.cumsum(counts)[:-1]), strict=True):
        own ^= blocks
    for part in chunks(len(chosen), 1 << 16):
        assert (chosen[part] == choices[part, None] * delta).all()
    assert abs(choices.mean() - 0.5) < 0.002
    for apart in (1, lpn.INSTANCES):  # the instances are no copies of each other
        assert abs((choices[apart:] ^ choices[:-apart]).mean() - 0.5) < 0.002
    assert np.diff(np.sort(distinct)).all()
    assert 8 * (traffic - SESSION_BYTES) < 1.6 * sum(counts)


@pytest.mark.parametrize("words", [1, 2, 3])
def test_pads_break_the_correlation(words):
    (choices, chosen), (if_zero, if_one) = in_sessions(
        lambda s: (s.ot_receiver.choice_bits(70_000), s.ot_receiver.pads(70_000, words)),
        lambda s: s.ot_sender.pads(70_000, words),
    )
    assert (chosen == np.where(choices[:, None], if_one, if_zero)).all()
    assert len(np.unique(if_zero ^ if_one)) == words * 70_000


def test_short_pads_are_hashed_under_keys_that_change():
    blocks, shifts = seeded_blocks(2, 20_000), seeded_blocks(3, 2) * np.array([[0], [1]], np.uint64)
    hashed = np.empty((2, 20_000, 2), np.uint64)
    hashing.ot_pads(PublicKeys(b"session"), blocks, shifts, hashed)
    keys = hashlib.shake_128(PublicKeys(b"session").fresh("pads")).digest(32)
    for key, part in (keys[:16], slice(0, 1 << 14)), (keys[16:], slice(1 << 14, None)):
        inputs = blocks[part] ^ shifts[:, None]
        assert (hashed[:, part] == Hash(key).permute(inputs) ^ inputs).all()


def test_a_session_takes_three_flights():
    def cost(session):
        return session.channel.bytes, session.channel.round_trips

    assert in_sessions(cost, cost) == ((SESSION_BYTES, 2),) * 2


@pytest.mark.parametrize("counts", [[0, 1, 4097], [129, 70_000, LPN_SMALL.outputs]])
def test_vole(counts):
    (delta, sent, traffic), received = in_sessions(
        lambda s: (s.vole_sender.delta, [s.vole_sender.take(n) for n in counts], s.channel.bytes),
        lambda s: [s.vole_receiver.take(count) for count in counts],
    )
    values, correlated = (np.concatenate(parts) for parts in zip(*received, strict=True))
    assert len(values) == sum(counts)
    assert (correlated == np.concatenate([b for (b,) in sent]) ^ gf128.scale(values, delta)).all()
    assert np.diff(np.sort(values[:, 0])).all()
    assert traffic < 4_000_000


@pytest.mark.parametrize(("rows", "widths"), [(1, [1]), (129, [13, 45]), (1025, [64] + [7] * 31)])
def test_products(rows, widths):
    fields = seeded_blocks(7, rows, len(widths))[..., 0]
    choices = np.arange(rows) % 3 != 1
    first, second = in_sessions(
        lambda s: products.chooser(s, choices, widths), lambda s: products.holder(s, fields, widths)
    )
    assert not ((first + second - fields * choices[:, None]) & bits.masks(widths)).any()
