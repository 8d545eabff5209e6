"""Finished batches on disk, so that an interrupted trial goes on where it stopped."""

import hashlib
import json
import os
import zipfile
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import controller_core
from controller_core.decision import Model
from controller_core.errors import InvalidInput
from controller_core.models import model_from_json
from controller_core.therapy import Therapy
from trials.jobs import Job, Product
from trials.results import Trace

FORMAT = 1


class Checkpoints:
    """One job's batches. File names hold a digest of all that the results depend on, the code included."""

    def __init__(self, folder: Path, job: Job, starting_models: str) -> None:
        arm = job.arm
        outside = getattr(arm.proposer, "fingerprint", None)
        settings = (job.days, job.seed, job.people_seed, job.plant, job.learning, starting_models)
        identity = (arm.name, arm.controller, arm.gated, arm.keeps_learning, arm.person_boluses, outside)
        self._folder = folder
        self._prefix = _digest(repr((FORMAT, job.scenario.model_dump_json(), settings, identity, _code())))

    def load(self) -> Iterator[tuple[str, Product]]:
        for path in sorted(self._folder.glob(f"{self._prefix}-*.npz")):
            try:
                with np.load(path) as arrays:
                    entries = json.loads(arrays["entries"].tobytes())
                    found = [(name, _restore(entry, name, arrays)) for name, entry in entries.items()]
            except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile):
                continue  # a damaged batch is run again
            yield from found

    def save(self, patients: Sequence[str], products: Sequence[Product]) -> None:
        arrays: dict[str, Any] = {}
        entries = {name: _store(made, name, arrays) for name, made in zip(patients, products, strict=True)}
        path = self._folder / f"{self._prefix}-{_digest(','.join(patients))}.npz"
        partial = path.with_suffix(f".{os.getpid()}.partial")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                np.savez(file, entries=np.frombuffer(json.dumps(entries).encode(), np.uint8), **arrays)
            partial.replace(path)
        except OSError as error:
            raise InvalidInput(str(self._folder), f"cannot be written ({error.strerror})") from None


def models_digest(models: Sequence[Model | None]) -> str:
    return _digest("".join(_digest(json.dumps(model and model.to_json())) for model in models))


def _store(product: Product, name: str, arrays: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(product, Trace):
        return {"model": product and product.to_json()}
    columns = {key: value for key, value in vars(product).items() if isinstance(value, np.ndarray)}
    arrays.update({f"{name}/{key}": value for key, value in columns.items()})
    rest = {key: value for key, value in vars(product).items() if key not in columns}
    return {"trace": rest | {"therapy": product.therapy.to_json()}, "columns": list(columns)}


def _restore(entry: dict[str, Any], name: str, arrays: Any) -> Product:
    if "trace" not in entry:
        return entry["model"] and model_from_json(entry["model"])
    rest = entry["trace"]
    rest |= {"therapy": Therapy.from_json(rest["therapy"]), "reason_codes": tuple(rest["reason_codes"])}
    return Trace(**rest, **{key: arrays[f"{name}/{key}"] for key in entry["columns"]})


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]


@cache
def _code() -> str:
    folders = (Path(controller_core.__file__).parent, Path(__file__).parent)
    sources = [path.read_text("utf-8") for folder in folders for path in sorted(folder.rglob("*.py"))]
    return _digest("".join([*sources, *map(version, ("jax", "numpy", "scipy", "simglucose"))]))
