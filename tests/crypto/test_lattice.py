import functools
import math
import struct

import numpy as np
import pytest
from support.helpers import converse, in_sessions
from tenseal import sealapi

from pdi.crypto.lattice import bfv, parameters, products
from pdi.crypto.lattice.packing import Packing
from pdi.crypto.lattice.products import Product, multiply, predicted_bytes
from pdi.crypto.lattice.ring import LARGE, MAX_COEFFICIENT, SMALL
from pdi.crypto.session import ALICE, BOB, Session
from pdi.errors import PeerError, RefusedError

pytestmark = pytest.mark.usefixtures("reused_base_ots")
KEY_BYTES = {SMALL: 16 + 4096 * 108 // 8, LARGE: 16 + 8192 * 150 // 8}


@pytest.fixture(params=[SMALL, LARGE], ids=["small ring", "large ring"])
def ring(request, monkeypatch):
    """Every product of the test takes this ring, even one that is too large to hide in it."""
    monkeypatch.setattr(bfv, "JOB_DISTANCE_LIMIT", 2.0**-20)
    monkeypatch.setattr(parameters, "SMALL_RING_DISTANCE", float(request.param is SMALL))
    return request.param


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


def integers_of(ring, residues):
    """Undo the residue form with Python's integers, centred on zero."""
    weights = [ring.modulus // p * pow(ring.modulus // p, -1, p) for p in ring.primes]
    total = sum(row.astype(object) * weight for row, weight in zip(residues, weights, strict=True))
    return (total + ring.modulus // 2) % ring.modulus - ring.modulus // 2


def test_awkward_sizes_in_both_directions(ring):
    shapes = [(1, 1, 1), (0, 2, 3), (3, 0, 2), (3, 2, 0), (127, 3, 129), (8193, 1, 2)]
    shapes += [(2, 8193, 1), (3, 1, 8193), (301, 37, 53), (1, 131, 127), (8192, 1, 1)]
    wanted = [Product(number % 2, *shape) for number, shape in enumerate(shapes)]
    assert_right(wanted, [random_matrices(product) for product in wanted])


@pytest.mark.parametrize("points", [4096, 2048, 1024, 512])
def test_every_stride_gives_the_same_products(monkeypatch, ring, points):
    """The last blocks are incomplete, and X's 29 columns a block are no multiple of the stride."""
    stride = ring.degree // points
    monkeypatch.setattr(products, "cheapest_packing", lambda *_: Packing(16, 29, 8, stride))
    wanted = [Product(ALICE, 16 * 17 + 5, 31, 8 * stride + 19), Product(BOB, 3, 1, 2)]
    assert_right(wanted, [random_matrices(product) for product in wanted])


@pytest.mark.parametrize("x", [-(2**31), 2**31 - 1, -1, 0])
def test_extreme_values(ring, x):
    wanted = [Product(BOB, 700, 3, 40, bound=MAX_COEFFICIENT + 1)] * 4
    ys = (-MAX_COEFFICIENT, MAX_COEFFICIENT, MAX_COEFFICIENT - 1, 0)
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


def test_long_sums_of_the_largest_residues_do_not_overflow(ring):
    terms = 46
    ciphertexts = np.broadcast_to(ring.moduli - 1, (terms, 1, 2, len(ring.primes), ring.degree))
    sums = np.zeros((1, *ciphertexts.shape[1:]), np.uint64)
    minus_ones = np.full((terms, 1, 1), -1, np.int32)
    ring.add_products(sums, ciphertexts.astype(np.uint32, order="C"), minus_ones)
    assert (sums % ring.moduli == terms).all()


def test_a_function_is_asked_for_each_entry_once_in_bounded_blocks(monkeypatch):
    monkeypatch.setattr(products, "_ENTRIES_AT_ONCE", 8192)
    product = Product(ALICE, 900, 2, 700)
    x, y = random_matrices(product)
    asked = np.zeros(y.shape, int)

    def block(rows, columns):
        assert asked[rows, columns].size <= 8192
        asked[rows, columns] += 1
        return y[rows, columns]

    [alice], [bob] = in_sessions(
        lambda session: multiply(session, [product], [lambda rows, columns: x[rows, columns]]),
        lambda session: multiply(session, [product], [block]),
    )
    assert (asked == 1).all()
    np.testing.assert_array_equal(alice + bob, (x.T @ y).astype(np.uint32))


def test_traffic_is_as_predicted_in_one_round_trip_with_keys_sent_once(ring):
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
    assert in_sessions(play, play)[0] == [(size + 2 * KEY_BYTES[ring], 1), (size, 1)]


@pytest.mark.own_base_ots
def test_shares_of_a_zero_product_are_uniform():
    wanted, pairs = [Product(BOB, 1, 1, 8000)], [(np.zeros((1, 1), int), np.zeros((1, 8000), int))]
    for [shares] in in_sessions(*[lambda session: side(session, wanted, pairs)] * 2):
        ones = np.unpackbits(shares.view(np.uint8)).reshape(-1, 32).mean(axis=0)
        assert np.abs(ones - 0.5).max() < 0.04


def test_the_parameters_are_within_the_standard(ring):
    allowed = sealapi.CoeffModulus.MaxBitCount(ring.degree, sealapi.SEC_LEVEL_TYPE.TC128)
    assert ring.modulus.bit_length() <= {4096: 106, 8192: 214}[ring.degree] < allowed
    assert all(2**32 % prime < 2**25 and 3 * prime > MAX_COEFFICIENT for prime in ring.primes)


def test_a_product_takes_the_small_ring_only_if_flooding_there_hides_it():
    sizes = BOB, 16384, 45, 1653
    assert Product(*sizes, bound=525).ring is SMALL
    assert Product(*sizes, bound=525, bits=34).ring is LARGE
    assert Product(*sizes, bound=2100).ring is LARGE
    assert Product(*sizes, bound=8400).distance(LARGE) < 2**-80


class Seal:
    """Microsoft SEAL's BFV with pdi's parameters and a key of its own."""

    def __init__(self, ring, bits, file):
        self.ring = ring
        chosen = sealapi.EncryptionParameters(sealapi.SCHEME_TYPE.BFV)
        chosen.set_poly_modulus_degree(ring.degree)
        # SEAL keeps a last prime for keys, which it would count towards the modulus.
        chosen.set_coeff_modulus([sealapi.Modulus(prime) for prime in (*ring.primes, 1073692673)])
        chosen.set_plain_modulus(1 << bits)
        self.context = sealapi.SEALContext(chosen, True, sealapi.SEC_LEVEL_TYPE.NONE)
        self.key, self.file = sealapi.KeyGenerator(self.context).secret_key(), file

    def encrypt(self, message):
        ring = self.ring
        terms = [f"{number:X}x^{power}" for power, number in enumerate(message)]
        plaintext, ciphertext = sealapi.Plaintext(" + ".join(terms[::-1])), sealapi.Ciphertext()
        sealapi.Encryptor(self.context, self.key).encrypt_symmetric(plaintext, ciphertext)
        ciphertext.save(str(self.file))
        residues = [ciphertext[place] for place in range(2 * len(ring.primes) * ring.degree)]
        return np.array(residues, np.uint64).reshape(2, -1, ring.degree)

    def decrypt(self, halves):
        """The binding takes coefficients only from a file. `encrypt` has left its header there."""
        ring, start = self.ring, self.file.read_bytes()[:5]

        def framed(content):
            return start + struct.pack("<3xQ", 16 + len(content)) + content

        shape = (*self.context.first_parms_id(), False, 2, ring.degree, len(ring.primes), 1.0, 1)
        residues = framed(struct.pack("<Q", halves.size) + (halves % ring.moduli).tobytes())
        self.file.write_bytes(framed(struct.pack("<4Q?3QdQ", *shape) + residues))
        plaintext, ciphertext = sealapi.Plaintext(), sealapi.Ciphertext()
        ciphertext.load(self.context, str(self.file))
        sealapi.Decryptor(self.context, self.key).decrypt(ciphertext, plaintext)
        plaintext.resize(ring.degree)
        return np.array([plaintext[place] for place in range(ring.degree)], np.uint64)


@pytest.mark.parametrize("bits", [32, parameters.MAX_PLAIN_BITS])
def test_seal_and_pdi_decrypt_each_others_ciphertexts(tmp_path, ring, bits):
    seal, key = Seal(ring, bits, tmp_path / "ciphertext"), bfv.SecretKey(ring)
    message = np.random.default_rng(0).integers(0, 2**bits, ring.degree, np.uint64)
    theirs = seal.encrypt(message)
    # The ciphertext (0, q / t) decrypts to the key itself.
    secret = seal.decrypt(
        np.stack([ring.scaled_up(x * np.eye(1, ring.degree)[0], bits) for x in (0, 1)])
    )
    key.values = ring.transformed(secret.astype(np.int32)).astype(np.uint64)

    reply = map(ring.scaled_down, theirs, parameters.reply_bits(bits))
    np.testing.assert_array_equal(key.decrypt(*reply, np.arange(ring.degree), bits), message)
    seed, body = key.encrypt(message, bits)
    ours = np.stack([ring.coefficients_of(half) for half in (body, ring.uniform(seed))])
    np.testing.assert_array_equal(seal.decrypt(ours), message)


@pytest.mark.parametrize("bits", [1, 32, parameters.MAX_PLAIN_BITS])
def test_a_reply_decrypts_except_with_negligible_probability(ring, bits):
    flood, widths = parameters.FLOOD_TERMS * 2 ** ring.flood_bits(bits), parameters.reply_bits(bits)
    body_unit, mask_unit = (ring.modulus / 2**width for width in widths)
    rounding = 0.5 + 7 / 2 ** (64 - widths[1])
    certain = flood / 2 + flood * 2**-20 + rounding * body_unit + ring.degree
    units = (ring.modulus / 2 ** (bits + 1) - certain) / mask_unit
    assert math.log2(2 * math.exp(-(units**2) / (2 * ring.degree * rounding**2))) < -73


def encrypted(ring, key, message):
    seed, body = key.encrypt(message, 32)
    return np.stack((body.astype(np.uint32), ring.uniform(seed)))


def noise_of(ring, key, body, mask):
    """Return what the key's holder sees beside the message, from coefficients of both halves."""
    masked = ring.coefficients_of(ring.transformed(mask % ring.moduli) * key.values)
    phase = integers_of(ring, body + masked.astype(np.uint64)) << 32
    return ((phase + ring.modulus // 2) % ring.modulus - ring.modulus // 2) >> 32


def test_keys_and_fresh_ciphertexts_have_the_standards_distributions(ring):
    key = bfv.SecretKey(ring)
    message = np.random.default_rng(0).integers(0, 2**32, ring.degree)
    body, mask = (ring.coefficients_of(half.astype("u8")) for half in encrypted(ring, key, message))
    for errors in noise_of(ring, key, body, mask).astype(int), ring.random_error():
        assert np.abs(errors).max() <= parameters.ERROR_BITS + 1
        assert 3.0 < errors.std() < 3.5
    secret = integers_of(ring, ring.coefficients_of(key.values.astype("u8"))).astype(int)
    for ternary in secret, ring.random_ternary():
        np.testing.assert_allclose(np.bincount(ternary + 1) / ring.degree, [1 / 3] * 3, atol=0.04)


def test_a_fresh_ciphertexts_noise_has_no_bias_that_a_plaintext_could_add_up(monkeypatch, ring):
    """Without the errors, what is left is the rounding of (q / t) * message."""
    key, message = bfv.SecretKey(ring), np.full(ring.degree, 123456789)
    monkeypatch.setattr(ring, "random_error", lambda: np.zeros(ring.degree, np.int32))
    monkeypatch.setattr(ring, "uniform", lambda _: 0 * ring.moduli)
    body = integers_of(ring, ring.coefficients_of(key.encrypt(message, 32)[1])) % ring.modulus
    errors = ((body << 32) - 123456789 * ring.modulus).astype(float) / 2**32
    assert abs(errors.mean()) < 0.06
    assert np.ptp(errors) == pytest.approx(1)


def test_a_shift_moves_the_flooding_noise_by_no_more_than_is_stated():
    width = 4096
    chances = functools.reduce(np.convolve, [np.full(width, 1 / width)] * parameters.FLOOD_TERMS)
    step = np.linalg.norm(np.diff(np.sqrt(chances), prepend=0, append=0))
    assert 0.99 < step * width / parameters.DISTANCE_PER_SHIFT < 1


def test_flooding_hides_the_largest_plaintext_by_the_stated_margin(monkeypatch, ring):
    key, bound, zeros = bfv.SecretKey(ring), 2**11, np.zeros(ring.degree, int)
    public_key, ciphertext = encrypted(ring, key, zeros), encrypted(ring, key, zeros)
    largest = np.random.default_rng(0).choice([-bound, bound], ring.degree).astype(np.int32)

    def reply_noise():
        sums = np.zeros(ciphertext.shape, np.uint64)
        ring.add_products(sums[None, None], ciphertext[None, None], largest[None, None])
        reply = bfv.conceal(ring, sums, public_key, np.arange(ring.degree), 32)
        return noise_of(ring, key, *reply[:2])

    flooded, bits = reply_noise(), ring.flood_bits(32)
    monkeypatch.setattr(bfv, "flooding_noise", lambda *_: np.uint64(0))
    stated = parameters.reply_variance(ring.degree, ring.degree * bound**2)
    assert np.square(reply_noise().astype(float)).mean() == pytest.approx(stated, rel=0.25)

    # A sum of three uniform numbers is in each outer third of its range once in six times. Each of
    # its low bits is a fair coin, so no residue of it shows the plaintext.
    thirds = np.bincount((flooded + (3 << bits - 1) >> bits).astype(int)) / ring.degree
    assert thirds == pytest.approx([1 / 6, 4 / 6, 1 / 6], abs=0.05)
    for bit in range(bits):
        assert abs((flooded >> bit & 1).mean() - 0.5) < 0.055


def test_the_noise_on_the_wire_is_flooded(monkeypatch, ring):
    """Rounding a reply adds noise of its own, so this compares with a reply that is not flooded."""
    decrypt, spreads = bfv.SecretKey.decrypt, []

    def spy(key, body, mask, places, bits):
        halves = map(ring.scaled_up, (body, mask), parameters.reply_bits(bits))
        spreads.append(
            noise_of(ring, key, *halves).astype(float).std() / 2 ** ring.flood_bits(bits)
        )
        return decrypt(key, body, mask, places, bits)

    monkeypatch.setattr(bfv.SecretKey, "decrypt", spy)
    wanted = [Product(BOB, 1, 1, ring.degree)]
    assert_right(wanted, [random_matrices(wanted[0])])
    monkeypatch.setattr(bfv, "flooding_noise", lambda *_: np.uint64(0))
    assert_right(wanted, [random_matrices(wanted[0])])
    flooded, bare = spreads
    assert flooded**2 - bare**2 == pytest.approx(3 / 12, rel=0.15)


@pytest.mark.own_base_ots
def test_the_mask_of_a_reply_is_fresh_and_has_an_error_of_its_own(monkeypatch, ring):
    public_key = encrypted(ring, bfv.SecretKey(ring), np.zeros(ring.degree, int))

    def mask_of_zero():
        zero = np.zeros(public_key.shape, np.uint64)
        mask = bfv.conceal(ring, zero, public_key, np.arange(1), 32)[1]
        return integers_of(ring, mask).astype(float)

    assert (mask_of_zero() - mask_of_zero()).std() > ring.modulus / 4
    monkeypatch.setattr(ring, "random_ternary", lambda: np.zeros(ring.degree, np.int32))
    assert 3.0 < mask_of_zero().std() < 3.5


def test_a_job_that_would_lose_its_statistical_margin_is_refused(monkeypatch):
    assert parameters.JOB_DISTANCE_LIMIT <= 2**-40
    wanted = [Product(BOB, 5, 2, 3)]
    pairs = [random_matrices(wanted[0])]
    monkeypatch.setattr(bfv, "JOB_DISTANCE_LIMIT", 1.5 * wanted[0].distance(SMALL))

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
    assert (len(first.secret), len(second.secret)) == (0, 1)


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
    [b"", b"x", bytes(KEY_BYTES[SMALL] + 1), b"\xff" * KEY_BYTES[SMALL]],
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
                    channel.receive_bytes(KEY_BYTES[SMALL])

        return half

    converse(play(ALICE), play(BOB))
