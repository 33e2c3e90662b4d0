"""Currency signs and codes. Only known ones are skipped, so that "5 MIO" or "2k" is never read as 5 or 2."""

from collections.abc import Sequence

_CODES = frozenset(
    """AED ARS AUD BDT BGN BHD BMD BRL CAD CHF CLP CNY COP CZK DKK DZD EGP EUR GBP GHS HKD HRK HUF IDR ILS INR ISK
    JMD JOD JPY KES KRW KWD KZT LKR MAD MUR MXN MYR NGN NOK NZD OMR PEN PHP PKR PLN QAR RON RSD RUB SAR SEK SGD THB
    TND TRY TTD TWD TZS UAH UGX USD UYU VND XAF XOF ZAR""".split()  # noqa: SIM905
)
_SIGNS = {
    "$": "USD CAD AUD NZD SGD HKD MXN ARS CLP COP BMD TWD JMD TTD UYU BRL",
    **{"US$": "USD", "C$": "CAD", "CA$": "CAD", "A$": "AUD", "AU$": "AUD", "NZ$": "NZD", "S$": "SGD"},
    **{"HK$": "HKD", "R$": "BRL", "MX$": "MXN", "NT$": "TWD", "€": "EUR", "EURO": "EUR", "£": "GBP EGP"},
    **{"¥": "JPY CNY", "￥": "JPY CNY", "円": "JPY", "元": "CNY", "RMB": "CNY", "₹": "INR", "RS": "INR PKR LKR MUR"},
    **{"₩": "KRW", "원": "KRW", "₽": "RUB", "РУБ": "RUB", "₺": "TRY", "TL": "TRY", "₪": "ILS", "₦": "NGN"},
    **{"₱": "PHP", "฿": "THB", "₫": "VND", "₴": "UAH", "KR": "DKK NOK SEK ISK", "DKR": "DKK", "FR": "CHF"},
    **{"SFR": "CHF", "ZŁ": "PLN", "KČ": "CZK", "FT": "HUF", "LEI": "RON", "R": "ZAR", "RP": "IDR", "RM": "MYR"},
}


def _meanings(mark: str) -> frozenset[str]:
    key = mark.upper().rstrip(".")
    return frozenset([key] if key in _CODES else _SIGNS.get(key, "").split())


def known(mark: str) -> bool:
    return bool(_meanings(mark))


def agree(marks: Sequence[str]) -> bool:
    """Whether they could all be one currency, as "$" and "USD" can."""
    return bool(frozenset.intersection(*(_meanings(mark) or frozenset([mark.upper()]) for mark in marks)))
