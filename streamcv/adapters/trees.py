"""Flattening JAX pytrees into named columns."""

from typing import Any

from streamcv.names import element_names


def column_names(jax: Any, tree: Any, batch_axes: int) -> list[str]:
    names = []
    for path, leaf in jax.tree_util.tree_flatten_with_path(tree)[0]:
        name = jax.tree_util.keystr(path, simple=True, separator=".") or "x"
        names += element_names(name, leaf.shape[batch_axes:])
    return names


def columns(jax: Any, xp: Any, trees: Any, rows: int) -> Any:
    """The leaves of `trees` side by side, each with `rows` rows. `xp` is numpy or jax.numpy."""
    return xp.concatenate(
        [xp.asarray(leaf).reshape(rows, -1) for leaf in jax.tree.leaves(trees)], axis=1
    )
