import math
import struct

import numpy as np
import pytest
from support.helpers import converse, in_sessions
from tenseal import sealapi

from pdi.crypto.lattice import bfv, flooding, parameters, products, ring
from pdi.crypto.lattice.packing import Packing
from pdi.crypto.lattice.parameters import DEGREE, MODULUS, PRIMES
from pdi.crypto.lattice.products import Product, multiply, predicted_bytes
from pdi.crypto.session import ALICE, BOB, Session
from pdi.errors import PeerError, RefusedError

FLOOD_BITS = parameters.flood_bits(32)


def random_matrices(product, seed=0):
    generator = np.random.default_rng(seed)
    x = generator.integers(-(2**31), 2**31, (product.rows, product.encrypted_columns))
    y = generator.integers(-product.bound, product.bound + 1, (product.rows, product.plain_columns))
    return x, y


def side(session, wanted, pairs):
    mine = [pair[p.encrypter != session.party] for p, pair in zip(wanted, pairs, strict=True)]
    return multiply(session, wanted, mine)


def assert_right(wanted, pairs):
    def play(session):
        return side(session, wanted, pairs)

    for (x, y), alice, bob in zip(pairs, *in_sessions(play, play), strict=True):
        expected = x.astype(np.int64).T @ y.astype(np.int64)
        np.testing.assert_array_equal(alice + bob, expected.astype(np.uint32))


def integers_of(residues):
    """Undo the residue form with Python's integers, centred on zero."""
    weights = [MODULUS // p * pow(MODULUS // p, -1, p) for p in PRIMES]
    total = sum(row.astype(object) * weight for row, weight in zip(residues, weights, strict=True))
    return (total + MODULUS // 2) % MODULUS - MODULUS // 2


def test_awkward_sizes_in_both_directions():
    shapes = [(1, 1, 1), (0, 2, 3), (3, 0, 2), (3, 2, 0), (127, 3, 129), (8193, 1, 2)]
    shapes += [(2, 8193, 1), (3, 1, 8193), (301, 37, 53), (1, 131, 127), (8192, 1, 1)]
    wanted = [Product(number % 2, *shape) for number, shape in enumerate(shapes)]
    assert_right(wanted, [random_matrices(product) for product in wanted])


@pytest.mark.parametrize("stride", [1, 2, 4, 8, 16])
def test_every_stride_gives_the_same_products(monkeypatch, stride):
    """The last blocks are incomplete, and X's 29 columns a block are no multiple of the stride."""
    monkeypatch.setattr(products, "cheapest_packing", lambda *_: Packing(16, 29, 16, stride))
    wanted = [Product(ALICE, 16 * 17 + 5, 31, 16 * stride + 19), Product(BOB, 3, 1, 2)]
    assert_right(wanted, [random_matrices(product) for product in wanted])


@pytest.mark.parametrize("x", [-(2**31), 2**31 - 1, -1, 0])
def test_extreme_values(x):
    wanted = [Product(BOB, 700, 3, 40, bound=2**31)] * 4
    ys = (-(2**31), 2**31, 2**31 - 1, 0)
    assert_right(wanted, [(np.full((700, 3), x), np.full((700, 40), y)) for y in ys])


@pytest.mark.parametrize("bits", [1, 31, 33, parameters.MAX_PLAIN_BITS])
def test_shares_of_any_width(bits):
    wanted = [Product(ALICE, 301, 7, 53, bits=bits)]
    x, y = random_matrices(wanted[0])
    x = x << 20 ^ x
    [alice], [bob] = in_sessions(*[lambda session: side(session, wanted, [(x, y)])] * 2)
    np.testing.assert_array_equal((alice + bob) % 2**bits, x.T @ y % 2**bits)


def test_small_integer_types_keep_their_sign():
    x, y = np.array([[-3], [100]], np.int8), np.array([[True, False], [True, True]])
    assert_right([Product(ALICE, 2, 1, 2), Product(BOB, 2, 2, 1)], [(x, y), (y, x)])


def test_long_sums_of_the_largest_residues_do_not_overflow():
    terms = 46
    ciphertexts = np.broadcast_to(ring.MODULI - 1, (terms, 1, 2, len(PRIMES), DEGREE))
    sums = np.zeros((1, *ciphertexts.shape[1:]), np.uint64)
    minus_ones = np.full((terms, 1, 1), -1, np.int32)
    ring.add_products(sums, ciphertexts.astype(np.uint32, order="C"), minus_ones)
    assert (sums % ring.MODULI == terms).all()


def test_a_function_is_asked_for_each_entry_once_in_bounded_blocks(monkeypatch):
    monkeypatch.setattr(products, "_ENTRIES_AT_ONCE", DEGREE)
    product = Product(ALICE, 900, 2, 700)
    x, y = random_matrices(product)
    asked = np.zeros(y.shape, int)

    def block(rows, columns):
        assert asked[rows, columns].size <= DEGREE
        asked[rows, columns] += 1
        return y[rows, columns]

    [alice], [bob] = in_sessions(
        lambda session: multiply(session, [product], [lambda rows, columns: x[rows, columns]]),
        lambda session: multiply(session, [product], [block]),
    )
    assert (asked == 1).all()
    np.testing.assert_array_equal(alice + bob, (x.T @ y).astype(np.uint32))


def test_traffic_is_as_predicted_in_one_round_trip_with_keys_sent_once():
    wanted = [Product(ALICE, 301, 7, 53), Product(BOB, 40, 2, 3001), Product(BOB, 0, 2, 2)]
    pairs = [random_matrices(product) for product in wanted]

    def play(session):
        costs = []
        for _ in range(2):
            sent, trips = session.channel.bytes, session.channel.round_trips
            side(session, wanted, pairs)
            costs.append((session.channel.bytes - sent, session.channel.round_trips - trips))
        return costs

    size = predicted_bytes(wanted)
    assert in_sessions(play, play)[0] == [(size + 2 * products.PUBLIC_KEY_BYTES, 1), (size, 1)]


def test_shares_of_a_zero_product_are_uniform():
    wanted, pairs = [Product(BOB, 1, 1, 8000)], [(np.zeros((1, 1), int), np.zeros((1, 8000), int))]
    for [shares] in in_sessions(*[lambda session: side(session, wanted, pairs)] * 2):
        ones = np.unpackbits(shares.view(np.uint8)).reshape(-1, 32).mean(axis=0)
        assert np.abs(ones - 0.5).max() < 0.04


def test_the_parameters_are_within_the_standard():
    allowed = sealapi.CoeffModulus.MaxBitCount(DEGREE, sealapi.SEC_LEVEL_TYPE.TC128)
    assert MODULUS.bit_length() <= allowed == 218


class Seal:
    """Microsoft SEAL's BFV with pdi's parameters and a key of its own."""

    def __init__(self, bits, file):
        chosen = sealapi.EncryptionParameters(sealapi.SCHEME_TYPE.BFV)
        chosen.set_poly_modulus_degree(DEGREE)
        # SEAL keeps the last prime for keys.
        chosen.set_coeff_modulus([sealapi.Modulus(prime) for prime in (*PRIMES, 1073692673)])
        chosen.set_plain_modulus(1 << bits)
        self.context = sealapi.SEALContext(chosen, True, sealapi.SEC_LEVEL_TYPE.TC128)
        self.key, self.file = sealapi.KeyGenerator(self.context).secret_key(), file

    def encrypt(self, message):
        terms = [f"{number:X}x^{power}" for power, number in enumerate(message)]
        plaintext, ciphertext = sealapi.Plaintext(" + ".join(terms[::-1])), sealapi.Ciphertext()
        sealapi.Encryptor(self.context, self.key).encrypt_symmetric(plaintext, ciphertext)
        ciphertext.save(str(self.file))
        residues = [ciphertext[place] for place in range(2 * len(PRIMES) * DEGREE)]
        return np.array(residues, np.uint64).reshape(2, -1, DEGREE)

    def decrypt(self, halves):
        """The binding takes coefficients only from a file. `encrypt` has left its header there."""
        start = self.file.read_bytes()[:5]

        def framed(content):
            return start + struct.pack("<3xQ", 16 + len(content)) + content

        shape = (*self.context.first_parms_id(), False, 2, DEGREE, len(PRIMES), 1.0, 1)
        residues = framed(struct.pack("<Q", halves.size) + (halves % ring.MODULI).tobytes())
        self.file.write_bytes(framed(struct.pack("<4Q?3QdQ", *shape) + residues))
        plaintext, ciphertext = sealapi.Plaintext(), sealapi.Ciphertext()
        ciphertext.load(self.context, str(self.file))
        sealapi.Decryptor(self.context, self.key).decrypt(ciphertext, plaintext)
        plaintext.resize(DEGREE)
        return np.array([plaintext[place] for place in range(DEGREE)], np.uint64)


@pytest.mark.parametrize("bits", [32, parameters.MAX_PLAIN_BITS])
def test_seal_and_pdi_decrypt_each_others_ciphertexts(tmp_path, bits):
    seal, key = Seal(bits, tmp_path / "ciphertext"), bfv.SecretKey()
    message = np.random.default_rng(0).integers(0, 2**bits, DEGREE, np.uint64)
    theirs = seal.encrypt(message)
    # The ciphertext (0, q / t) decrypts to the key itself.
    secret = seal.decrypt(
        np.stack([ring.scaled_up(x * np.eye(1, DEGREE)[0], bits) for x in (0, 1)])
    )
    key.values = ring.transformed(secret.astype(np.int32)).astype(np.uint64)

    reply = map(ring.scaled_down, theirs, parameters.reply_bits(bits))
    np.testing.assert_array_equal(key.decrypt(*reply, np.arange(DEGREE), bits), message)
    seed, body = key.encrypt(message, bits)
    ours = np.stack([ring.coefficients_of(half) for half in (body, ring.uniform(seed))])
    np.testing.assert_array_equal(seal.decrypt(ours), message)


@pytest.mark.parametrize("bits", [1, 32, parameters.MAX_PLAIN_BITS])
def test_a_reply_decrypts_except_with_negligible_probability(bits):
    flood, widths = 2 ** parameters.flood_bits(bits), parameters.reply_bits(bits)
    body_unit, mask_unit = (MODULUS / 2**width for width in widths)
    rounding = 0.5 + 7 / 2 ** (64 - widths[1])
    certain = flood / 2 + flood * parameters.JOB_DISTANCE_LIMIT + rounding * body_unit + DEGREE
    units = (MODULUS / 2 ** (bits + 1) - certain) / mask_unit
    assert math.log2(2 * math.exp(-(units**2) / (2 * DEGREE * rounding**2))) < -73


def encrypted(key, message):
    seed, body = key.encrypt(message, 32)
    return np.stack((body.astype(np.uint32), ring.uniform(seed)))


def noise_of(key, body, mask):
    """Return what the key's holder sees beside the message, from coefficients of both halves."""
    masked = ring.coefficients_of(ring.transformed(mask % ring.MODULI) * key.values)
    phase = integers_of(body + masked.astype(np.uint64)) << 32
    return ((phase + MODULUS // 2) % MODULUS - MODULUS // 2) >> 32


def test_keys_and_fresh_ciphertexts_have_the_standards_distributions():
    key = bfv.SecretKey()
    message = np.random.default_rng(0).integers(0, 2**32, DEGREE)
    body, mask = (ring.coefficients_of(half.astype("u8")) for half in encrypted(key, message))
    for errors in noise_of(key, body, mask).astype(int), ring.random_error():
        assert np.abs(errors).max() <= parameters.FRESH_NOISE
        assert 3.0 < errors.std() < 3.5
    secret = integers_of(ring.coefficients_of(key.values.astype("u8"))).astype(int)
    for ternary in secret, ring.random_ternary():
        np.testing.assert_allclose(np.bincount(ternary + 1) / DEGREE, [1 / 3] * 3, atol=0.04)


def test_flooding_hides_the_worst_plaintext_by_the_stated_margin(monkeypatch):
    key, bound, zeros = bfv.SecretKey(), 2**16, np.zeros(DEGREE, int)
    public_key, ciphertext = encrypted(key, zeros), encrypted(key, zeros)
    errors = noise_of(key, *(ring.coefficients_of(half.astype("u8")) for half in ciphertext))
    worst = (bound * np.sign(errors[::-1].astype(int))).astype(np.int32)

    def reply_noise():
        sums = np.zeros(ciphertext.shape, np.uint64)
        ring.add_products(sums[None, None], ciphertext[None, None], worst[None, None])
        return noise_of(key, *flooding.conceal(sums, public_key, np.arange(DEGREE), 32)[:2])

    flooded = reply_noise()
    monkeypatch.setattr(flooding, "flooding_noise", lambda *_: np.uint64(0))
    bare, limit = np.abs(reply_noise()).max(), parameters.reply_noise(DEGREE, bound)
    assert limit / 16 < bare <= limit
    assert flooded.max() - flooded.min() > 2**40 * DEGREE * limit

    # Every bit of the noise is a fair coin, so no range or residue of it shows the plaintext.
    shifted = flooded + 2 ** (FLOOD_BITS - 1)
    for bit in range(FLOOD_BITS):
        assert abs((shifted >> bit & 1).mean() - 0.5) < 0.04


def test_the_noise_on_the_wire_is_flooded(monkeypatch):
    """Rounding a reply adds noise of its own, so this compares with a reply that is not flooded."""
    decrypt, spreads = bfv.SecretKey.decrypt, []

    def spy(key, body, mask, places, bits):
        halves = map(ring.scaled_up, (body, mask), parameters.reply_bits(bits))
        spreads.append(noise_of(key, *halves).astype(float).std() / 2**FLOOD_BITS)
        return decrypt(key, body, mask, places, bits)

    monkeypatch.setattr(bfv.SecretKey, "decrypt", spy)
    wanted = [Product(BOB, 1, 1, DEGREE)]
    assert_right(wanted, [random_matrices(wanted[0])])
    monkeypatch.setattr(flooding, "flooding_noise", lambda *_: np.uint64(0))
    assert_right(wanted, [random_matrices(wanted[0])])
    flooded, bare = spreads
    assert flooded**2 - bare**2 == pytest.approx(1 / 12, rel=0.1)


def test_the_mask_of_a_reply_is_fresh_and_has_an_error_of_its_own(monkeypatch):
    public_key = encrypted(bfv.SecretKey(), np.zeros(DEGREE, int))

    def mask_of_zero():
        zero = np.zeros(public_key.shape, np.uint64)
        return integers_of(flooding.conceal(zero, public_key, np.arange(1), 32)[1]).astype(float)

    assert (mask_of_zero() - mask_of_zero()).std() > MODULUS / 4
    monkeypatch.setattr(ring, "random_ternary", lambda: np.zeros(DEGREE, np.int32))
    assert 3.0 < mask_of_zero().std() < 3.5


def test_a_job_that_would_lose_its_statistical_margin_is_refused(monkeypatch):
    assert parameters.JOB_DISTANCE_LIMIT <= 2**-40
    wanted = [Product(BOB, 5, 2, 3)]
    pairs = [random_matrices(wanted[0])]
    monkeypatch.setattr(flooding, "JOB_DISTANCE_LIMIT", 2 * wanted[0].distance)

    def play(session):
        side(session, wanted, pairs)
        side(session, wanted, pairs)
        with pytest.raises(RefusedError, match="statistical security"):
            side(session, wanted, pairs)

    in_sessions(play, play)


def test_the_sessions_of_a_job_share_one_noise_budget_and_no_key():
    wanted = [Product(BOB, 5, 2, 3)]

    def play(session):
        [worker] = session.fork([session.channel])
        side(worker, wanted, [random_matrices(wanted[0])])
        return session.lattice_keys, worker.lattice_keys

    _, (first, second) = in_sessions(play, play)
    assert first.budget is second.budget
    assert first.secret is None is not second.secret


@pytest.mark.parametrize(
    ("y", "complaint"),
    [
        (np.array([[11]]), "exceeds its bound of 10"),
        (np.array([[-128]], np.int8), "exceeds its bound of 10"),
        (np.array([[1.0]]), "expected integers"),
        (np.array([[1, 1]]), "does not belong"),
        (lambda rows, columns: np.ones((2, 1), int), "expected integers of shape"),
    ],
)
def test_a_wrong_matrix_is_an_error(y, complaint):
    wanted, pairs = [Product(BOB, 1, 1, 1, bound=10)], [(np.array([[1]]), y)]
    with pytest.raises(ValueError, match=complaint):
        in_sessions(*[lambda session: side(session, wanted, pairs)] * 2)


@pytest.mark.parametrize("honest", [ALICE, BOB])
@pytest.mark.parametrize(
    "message",
    [b"", b"x", bytes(products.PUBLIC_KEY_BYTES + 1), b"\xff" * products.PUBLIC_KEY_BYTES],
    ids=["empty", "short", "long", "out of range"],
)
def test_a_malformed_message_is_the_peers_error(honest, message):
    wanted, pairs = [Product(BOB, 1, 1, 1)], [(np.array([[1]]), np.array([[1]]))]

    def play(party):
        def half(channel):
            session = Session(channel, party)
            if party == honest:
                with pytest.raises(PeerError, match="the peer sent"):
                    side(session, wanted, pairs)
            else:
                channel.send(message)
                for _ in range(2 * (party == ALICE)):
                    channel.receive_bytes(products.PUBLIC_KEY_BYTES)

        return half

    converse(play(ALICE), play(BOB))
