"""The password that closes a server. Only hashes of it are kept, and guessing is slow."""

import asyncio
import hashlib
import hmac
import re
import secrets
from collections import OrderedDict
from dataclasses import dataclass

from uprez_content.system.errors import InputError

HASH_PREFIX = "$scrypt$"
SCRYPT_LOG_N, SCRYPT_R, SCRYPT_P = 14, 8, 5
FREE_GUESSES, GUESS_EVERY_S = 5, 10.0
"""For each address."""
ALL_FREE_GUESSES, ALL_GUESS_EVERY_S = 60, 1.0
"""For all the addresses together that have never given the right password."""
MAX_ADDRESSES = 10_000

_HASH = re.compile(r"\$scrypt\$ln=(1[0-7]),r=([1-8]),p=([1-9])\$((?:[0-9a-f]{2})+)\$([0-9a-f]{64})")


def hashed(password: str) -> str:
    _check(password)
    salt = secrets.token_bytes(16)
    digest = _scrypt(_encoded(password), salt, SCRYPT_LOG_N, SCRYPT_R, SCRYPT_P)
    return f"{HASH_PREFIX}ln={SCRYPT_LOG_N},r={SCRYPT_R},p={SCRYPT_P}${salt.hex()}${digest.hex()}"


def _check(password: str) -> None:
    if not isinstance(password, str) or not password.strip():
        raise InputError("the password is empty")


def _encoded(password: str) -> bytes:
    return password.encode(errors="surrogateescape")


def _scrypt(password: bytes, salt: bytes, log_n: int, r: int, p: int) -> bytes:
    return hashlib.scrypt(password, salt=salt, n=1 << log_n, r=r, p=p, maxmem=256 << 20, dklen=32)


@dataclass
class _Allowance:
    """A leaky bucket."""

    free: int
    every_s: float
    clear_at_s: float = 0.0

    def wait_s(self, now_s: float) -> float:
        return max(0.0, self.clear_at_s - (self.free - 1) * self.every_s - now_s)

    def spend(self, now_s: float) -> None:
        self.clear_at_s = max(self.clear_at_s, now_s) + self.every_s


@dataclass
class _Client:
    allowance: _Allowance
    last_wrong: bytes = b""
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
        self._known = None if self._stored else self._quick_hash(_encoded(password_or_hash))
        self._clients: OrderedDict[str, _Client] = OrderedDict()
        self._strangers = _Allowance(ALL_FREE_GUESSES, ALL_GUESS_EVERY_S)
        self._verifying = asyncio.Lock()

    def _quick_hash(self, password: bytes) -> bytes:
        return hmac.digest(self._key, password, "sha256")

    async def admits(self, guess: bytes, address: str, now_s: float) -> bool:
        """Raises `TooManyGuesses` without a look at the guess, or its answer would tell a right one at any pace."""
        if self._known is None:
            async with self._verifying:
                return await self._judge(guess, address, now_s)
        return await self._judge(guess, address, now_s)

    async def _judge(self, guess: bytes, address: str, now_s: float) -> bool:
        client, digest = self._client(address), self._quick_hash(guess)
        allowances = [client.allowance, *([] if client.has_entered else [self._strangers])]
        if wait_s := max(each.wait_s(now_s) for each in allowances):
            raise TooManyGuesses(wait_s)
        if digest == client.last_wrong:
            return False
        if self._known is None and await asyncio.to_thread(self._matches_stored, guess):
            self._known = digest
        if hmac.compare_digest(digest, self._known or b""):
            client.has_entered = True
            return True
        client.last_wrong = digest
        for allowance in allowances:
            allowance.spend(now_s)
        return False

    def _matches_stored(self, guess: bytes) -> bool:
        assert self._stored is not None
        log_n, r, p, salt, digest = self._stored.groups()
        return hmac.compare_digest(_scrypt(guess, bytes.fromhex(salt), int(log_n), int(r), int(p)).hex(), digest)

    def _client(self, address: str) -> _Client:
        client = self._clients.pop(address, None) or _Client(_Allowance(FREE_GUESSES, GUESS_EVERY_S))
        self._clients[address] = client
        if len(self._clients) > MAX_ADDRESSES:
            self._clients.popitem(last=False)
        return client
