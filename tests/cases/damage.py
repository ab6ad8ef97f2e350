"""Seeded damage to text and to JSON, and what every command owes its user whatever it is given."""

import copy
import json

from tests.models import thmpc

NUMBERS = [0, -1, 1, 3, 0.5, 1e-320, 1e-30, 1e-19, 1e19, 1e99, 1e308, 2**31, 10**30, 10**400]
ODD_VALUES = [
    *NUMBERS,
    *(None, True, "", "x", "1e400 K", "5 degC", "3 p/kWh", "\x00", "\ud800", float("nan")),
    *(float("inf"), [], {}, [[]], [None], [[1, 2], [3, 4]], [1, [2]], {"unit": 1, "values": 1}),
]
SNIPPETS = [
    *"\"'[]{}=.,#\\\n -+_:eE09\x00\ufeff°€$",
    *('"""', "'''", "[[", "]]", "nan", "inf", "true", "e308", "e-320", "0x", "9" * 30, "\\u"),
    *("0001-01-01T00:00:00+23:00", "9999-12-31", "07:00:00", "a.b.c", "{a=1}", "[1,2]"),
]


def damaged_text(text, random):
    for _ in range(random.randint(1, 3)):
        start = random.randrange(len(text) + 1)
        end = start + random.choice([0, 0, 1, 2, 8, 40])
        other = random.randrange(len(text) + 1)
        new = random.choice(["", text[other : other + 30], *random.sample(SNIPPETS, 6)])
        text = text[:start] + new + text[end:]
    return text


def damaged_json(content, random):
    """The text of a copy in which one entry, at any depth, is gone, doubled or replaced."""
    if random.random() < 0.15:
        return damaged_text(json.dumps(content), random)
    copied = container = copy.deepcopy(content)
    while True:
        key = random.choice(list(container) if type(container) is dict else range(len(container)))
        if not (container[key] and type(container[key]) in (dict, list) and random.random() < 0.8):
            break
        container = container[key]
    kind = random.random()
    if kind < 0.2:
        del container[key]
    elif kind < 0.3 and type(container) is list:
        container.append(container[key])
    else:
        container[key] = random.choice(ODD_VALUES)
    return json.dumps(copied)


def works_or_is_refused(*arguments, assignments=()):
    """Any exception but the package's own comes through, and fails the test."""
    done = thmpc(*arguments, assignments=assignments)
    assert done.exit_code in (0, 2), done.stderr
    assert done.stderr.count("Error: ") == (done.exit_code == 2), done.stderr
    return done


def refusal(*arguments, assignments=()):
    """The message of a command that must end as bad input."""
    done = works_or_is_refused(*arguments, assignments=assignments)
    assert done.exit_code == 2 and len(done.stderr) < 3000
    return done.stderr
