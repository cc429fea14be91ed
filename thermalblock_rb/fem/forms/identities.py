"""Whether two coefficient functions are multiples of each other, as a matter of algebra.

Samples cannot tell: 1 + exp(-(1000 k)^2) equals 1 in floating point nearly everywhere. So both
are evaluated exactly, modulo a large prime, with every function that is not rational taken as
an unknown of its own. A false match has a chance of about the degree over that prime.
"""

import hashlib

from thermalblock_rb.online.parameters.expression import Expression

_PRIME = 2**127 - 1


def proportional(a: Expression, b: Expression) -> bool:
    try:
        return (_value(a, 0) * _value(b, 1) - _value(a, 1) * _value(b, 0)) % _PRIME == 0
    except ValueError:  # a division by zero
        return False


def _value(expression: Expression, point: int) -> int:
    match expression:
        case float():
            top, bottom = expression.as_integer_ratio()
            return top * pow(bottom, -1, _PRIME) % _PRIME
        case ("pow", base, float() as power) if power.is_integer():
            return pow(_value(base, point), int(power), _PRIME)
        case ("+" | "-" | "*" | "/" as sign, left, right):
            x, y = _value(left, point), _value(right, point)
            if sign in "+-":
                return (x + y if sign == "+" else x - y) % _PRIME
            return x * (y if sign == "*" else pow(y, -1, _PRIME)) % _PRIME
    return int.from_bytes(hashlib.sha256(repr((point, expression)).encode()).digest()) % _PRIME
