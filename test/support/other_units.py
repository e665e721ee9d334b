"""Restates a scenario with its agents in another order, and its variables and cost in other units."""

import re
from pathlib import Path

import numpy as np
from ruamel.yaml import YAML


def restated(path, seed, most=3):
    """Returns the keys, and the factor on the cost. Each variable's unit changes by up to `most` powers of ten."""
    keys, random = YAML(typ="safe").load(Path(path)), np.random.default_rng(seed)
    holders = [keys, keys.get("each_agent", {}), *(keys["agents"] if isinstance(keys["agents"], list) else ())]
    names = sorted({name for holder in holders for name in holder.get("variables", ())})
    *factors, cost_factor = (10.0 ** random.integers(-most, most + 1, len(names) + 1)).tolist()
    factors = dict(zip(names, factors, strict=True))

    def formula(text):
        return re.sub(rf"\b({'|'.join(names)})\b", lambda word: f"({word[0]}/{factors[word[0]]!r})", str(text))

    def bound(end, factor):
        if isinstance(end, list):
            return [bound(each, factor) for each in end]
        return f"{factor!r}*({end})" if isinstance(end, str) else end * factor

    for holder in holders:
        for name, box in holder.get("variables", {}).items():
            if isinstance(box, list):
                holder["variables"][name] = bound(box, factors[name])
            else:
                box.update({side: bound(box[side], factors[name]) for side in ("lower", "upper") if side in box})
        if "cost" in holder:
            holder["cost"] = f"{cost_factor!r}*({formula(holder['cost'])})"
        if "constraints" in holder:
            holder["constraints"] = [*map(formula, holder["constraints"])]
        if "coupled" in holder:
            holder["coupled"] = {label: formula(text) for label, text in holder["coupled"].items()}
    if isinstance(keys["agents"], list):
        keys["agents"] = keys["agents"][::-1]
    return keys, cost_factor
