"""The names of money: ISO 4217 codes, signs and minor units. No currency is ever converted."""

import re
from dataclasses import dataclass

from thermohydraulic_mpc.errors import InputError

CODES = frozenset(
    re.findall(
        r"\w+",
        """AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN
        BWP BYN BZD CAD CDF CHF CLP CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP
        GBP GEL GHS GIP GMD GNF GTQ GYD HKD HNL HRK HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES
        KGS KHR KMF KPW KRW KWD KYD KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR
        MVR MWK MXN MYR MZN NAD NGN NIO NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RON RSD RUB
        RWF SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD SSP STN SVC SYP SZL THB TJS TMT TND TOP TRY TTD
        TWD TZS UAH UGX USD UYU UZS VES VND VUV WST XAF XCD XCG XOF XPF YER ZAR ZMW ZWG""",
    )
)
DOLLARS = ("USD", "CAD", "AUD", "NZD", "SGD", "HKD", "TWD", "MXN", "CLP", "COP", "ARS")
CROWNS = ("DKK", "NOK", "SEK", "ISK")
SIGNS = {
    "€|euros?": ("EUR",),
    "£|pounds?|sterling": ("GBP",),
    r"\$|dollars?": DOLLARS,
    r"us ?\$": ("USD",),
    r"ca? ?\$": ("CAD",),
    r"au? ?\$": ("AUD",),
    r"nz ?\$": ("NZD",),
    r"r\$": ("BRL",),
    "kr|kroner": CROWNS,
    "kronor|skr": ("SEK",),
    "dkr": ("DKK",),
    "nkr": ("NOK",),
    "s?fr|franken": ("CHF",),
    "zł|zl|złoty|zloty": ("PLN",),
    "kč|kc": ("CZK",),
    "ft|forint": ("HUF",),
    "lei": ("RON",),
    "лв": ("BGN",),
    "₽|руб": ("RUB",),
    "₴|грн": ("UAH",),
    "₺|tl": ("TRY",),
    "₹": ("INR",),
    "₩": ("KRW",),
    "¥|￥": ("JPY", "CNY"),
    "円|yen": ("JPY",),
    "元|yuan|rmb": ("CNY",),
}
HUNDREDTHS = {
    "cts?|c|cents?|snt": ("EUR", *DOLLARS, "ZAR"),
    "c€|€c|€ ?cents?|euro?cents?|euroct": ("EUR",),
    "¢": DOLLARS,
    "p|pence|gbx": ("GBP",),
    "øre|oere|ore": CROWNS[:3],
    "öre": ("SEK",),
    "rp|rappen": ("CHF",),
    "gr|groszy?": ("PLN",),
}
PRICE_WORD = "price|preis|prix|prijs|pris|precio|prezzo|preço|cena|hinta"
# These are also words, or short for other things, as in heat_all_kwh, P_kWh, COP and Zeit (sek).
_WORDS = "[a-z]{1,2}|all|amd|ang|bam|bob|cop|cup|dop|gel|kgs|kwd|lak|mad|mop|pen|sos|top|try|ore"
_ALSO_WORDS = re.compile(f"{_WORDS}|sek|ron|rub|lei|pounds?")
# Even in a price's name, as in "Price FR, all in", they need an energy after them.
_NOT_MONEY_ALONE = re.compile(_WORDS)
_WORD = re.compile(r"[a-z]{0,2}\$|[^\W\d_]+|[€£¢¥￥₽₴₺₹₩]")


class OtherCurrency(InputError):
    """A price is good, but not in the currency that was asked for."""


@dataclass(frozen=True)
class Money:
    """A unit of money. `currencies` are those that its name may mean, the likeliest first."""

    currencies: tuple[str, ...]
    worth: float = 1.0

    @property
    def is_unclear(self) -> bool:
        """A cent is the euro's unless another currency is named, but $ or kr may be any."""
        return len(self.currencies) > 1 and self.currencies[0] != "EUR"

    def check_is(self, currency: str, subject: str) -> None:
        if currency not in (self.currencies if self.is_unclear else self.currencies[:1]):
            raise OtherCurrency(
                f"{subject} is in {self.currencies[0]}, and {currency} is needed. Currencies are "
                "not converted: give every price in one."
            )


def _single(name: str) -> Money | None:
    if name == "GBp":
        return Money(("GBP",), 0.01)
    if name.upper() in CODES:
        return Money((name.upper(),))
    for names, worth in ((SIGNS, 1.0), (HUNDREDTHS, 0.01)):
        for pattern, currencies in names.items():
            if re.fullmatch(rf"(?:{pattern})\.?", name.lower()):
                return Money(currencies, worth)
    return None


def money_named(name: str) -> Money | None:
    """The unit that is written "GBP", "£" or "p", or with its currency beside it, as "NOK øre"."""
    words = re.findall(r"[^\s_()]+", name)
    if (whole := _single(" ".join(words))) or len(words) != 2:
        return whole
    first, second = map(_single, words)
    if first is None or second is None:
        return None
    shared = tuple(code for code in first.currencies if code in second.currencies)
    return Money(shared, min(first.worth, second.worth)) if shared else None


def split_words(name: str) -> str:
    """A name such as SpotPriceDKK or priceeur, with its words set apart."""
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2}|[A-Z]{3})|(?<=[A-Z]{3})(?=Per)", "_", name)
    return re.sub(
        rf"(?i)({PRICE_WORD}|ahead|spot|cost|tariff?)(?=[a-z]{{3}}(?![a-z]))", r"\1_", name
    )


def is_surely_money(word: str, name: str) -> bool:
    """Whether a word for money can mean nothing else in a column's name."""
    return word.lower() == "ct" or not (
        _ALSO_WORDS.fullmatch(word.lower()) and not re.search(PRICE_WORD, name, re.IGNORECASE)
    )


def currencies_in(name: str) -> tuple[str, ...]:
    """Those that a column's name may mean by its last word for money, if it has one."""
    for word in reversed(_WORD.findall(split_words(name))):
        stands_alone = word == "TRY" or not _NOT_MONEY_ALONE.fullmatch(word.lower())
        if stands_alone and (money := _single(word)) and is_surely_money(word, name):
            return money.currencies
    return ()
