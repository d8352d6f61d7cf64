"""The password that closes a server. Only hashes of it are kept, and guessing is slow."""

import asyncio
import hashlib
import hmac
import re
import secrets
import unicodedata
from collections import OrderedDict, deque
from dataclasses import dataclass, field

from uprez_content.system.errors import InputError

HASH_PREFIX = "$scrypt$"
SCRYPT_LOG_N, SCRYPT_R, SCRYPT_P = 14, 8, 5
FREE_GUESSES, GUESS_EVERY_S = 5, 10.0
"""For each address. After these, a wrong guess is told to wait."""
JUDGED_GUESSES = 40
"""A classroom has one address, so the right password still gets in. After these, no guess is looked at."""
ALL_JUDGED_GUESSES, ALL_GUESS_EVERY_S = 60, 1.0
"""For all the addresses together that have never given the right password."""
MAX_ADDRESSES = 10_000

_HASH = re.compile(r"\$scrypt\$ln=(1[0-7]),r=([1-8]),p=([1-9])\$((?:[0-9a-f]{2})+)\$([0-9a-f]{64})")


def hashed(password: str) -> str:
    _check(password)
    salt = secrets.token_bytes(16)
    digest = _scrypt(_plain(password).encode(), salt, SCRYPT_LOG_N, SCRYPT_R, SCRYPT_P)
    return f"{HASH_PREFIX}ln={SCRYPT_LOG_N},r={SCRYPT_R},p={SCRYPT_P}${salt.hex()}${digest.hex()}"


def _check(password: str) -> None:
    if not isinstance(password, str) or not password.strip():
        raise InputError("the password is empty")


def _plain(password: str | bytes) -> str:
    """Without spaces at its ends, and with its accents in one spelling. Some clients send Latin-1."""
    data = password if isinstance(password, bytes) else password.encode(errors="surrogateescape")
    try:
        text = data.decode()
    except UnicodeError:
        text = data.decode("latin-1")
    return unicodedata.normalize("NFC", text).strip()


def _spellings(guess: bytes) -> list[bytes]:
    """Release 0.3 hashed a password just as it was typed."""
    forms = [unicodedata.normalize(form, _plain(guess)).encode() for form in ("NFC", "NFD")]
    return list(dict.fromkeys([*forms, guess, *(form + b" " for form in forms)]))


def _scrypt(password: bytes, salt: bytes, log_n: int, r: int, p: int) -> bytes:
    return hashlib.scrypt(password, salt=salt, n=1 << log_n, r=r, p=p, maxmem=256 << 20, dklen=32)


@dataclass
class _Allowance:
    """A leaky bucket."""

    every_s: float
    clear_at_s: float = 0.0

    def wait_s(self, now_s: float, free: int) -> float:
        return max(0.0, self.clear_at_s - (free - 1) * self.every_s - now_s)

    def spend(self, now_s: float) -> None:
        self.clear_at_s = max(self.clear_at_s, now_s) + self.every_s


@dataclass
class _Client:
    allowance: _Allowance
    wrong: deque[bytes] = field(default_factory=lambda: deque(maxlen=FREE_GUESSES))
    """A browser repeats an old password with every request, which is one guess."""
    has_entered: bool = False


class TooManyGuesses(Exception):
    def __init__(self, wait_s: float) -> None:
        self.wait_s = wait_s


class Password:
    def __init__(self, password_or_hash: str) -> None:
        _check(password_or_hash)
        self._key = secrets.token_bytes(32)
        self._stored = _HASH.fullmatch(password_or_hash.strip())
        if not self._stored and password_or_hash.startswith(HASH_PREFIX):
            raise InputError("the password's hash is damaged; write it again with `uprez password`")
        # scrypt is too slow for every segment, so a password that has passed it is known by a quick hash.
        self._known = None if self._stored else self._quick_hash(password_or_hash)
        self._clients: OrderedDict[str, _Client] = OrderedDict()
        self._strangers = _Allowance(ALL_GUESS_EVERY_S)
        self._verifying = asyncio.Lock()

    def matches(self, password: str) -> bool:
        if self._stored:
            return self._stored[0] == password.strip() or self._matches_stored(_plain(password).encode())
        return self._known == self._quick_hash(password)

    def _quick_hash(self, password: str | bytes) -> bytes:
        return hmac.digest(self._key, _plain(password).encode(), "sha256")

    def new_pass(self) -> str:
        """It opens nothing. It only makes its holder count as an address of their own."""
        return self._signed(secrets.token_hex(8))

    def holder_of(self, given: str) -> str | None:
        is_ours = given.isascii() and hmac.compare_digest(given, self._signed(given.partition(".")[0]))
        return given if is_ours else None

    def _signed(self, text: str) -> str:
        return f"{text}.{hmac.digest(self._key, text.encode(), 'sha256')[:12].hex()}"

    async def admits(self, guess: bytes, address: str, now_s: float) -> bool:
        """In the end `TooManyGuesses` comes without a look at the guess, or a right one could be told at any pace."""
        if self._known is None:
            async with self._verifying:
                return await self._judge(guess, address, now_s)
        return await self._judge(guess, address, now_s)

    async def _judge(self, guess: bytes, address: str, now_s: float) -> bool:
        client, digest = self._client(address), self._quick_hash(guess)
        allowances = [
            (client.allowance, JUDGED_GUESSES),
            *[(self._strangers, ALL_JUDGED_GUESSES)] * (not client.has_entered),
        ]
        if wait_s := max(allowance.wait_s(now_s, free) for allowance, free in allowances):
            raise TooManyGuesses(wait_s)
        if digest in client.wrong:
            return False
        if self._known is None and await asyncio.to_thread(any, map(self._matches_stored, _spellings(guess))):
            self._known = digest
        if hmac.compare_digest(digest, self._known or b""):
            client.has_entered = True
            return True
        client.wrong.append(digest)
        wait_s = client.allowance.wait_s(now_s, FREE_GUESSES)
        for allowance, _ in allowances:
            allowance.spend(now_s)
        if wait_s:
            raise TooManyGuesses(GUESS_EVERY_S)
        return False

    def _matches_stored(self, guess: bytes) -> bool:
        assert self._stored is not None
        log_n, r, p, salt, digest = self._stored.groups()
        return hmac.compare_digest(_scrypt(guess, bytes.fromhex(salt), int(log_n), int(r), int(p)).hex(), digest)

    def _client(self, address: str) -> _Client:
        client = self._clients.pop(address, None)
        client = client or _Client(_Allowance(GUESS_EVERY_S), has_entered=bool(self.holder_of(address)))
        self._clients[address] = client
        if len(self._clients) > MAX_ADDRESSES:
            self._clients.popitem(last=False)
        return client
