"""Models as JSON files named by their content's hash."""

import functools
import hashlib
import os
import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from pydantic import ValidationError

from schemas.model import ModelDocument
from schemas.service import ModelList, StoredModel
from service.core.files import DRAFT_NAME, age_seconds, make_folder, make_private, write_atomically

_MODEL_ID = re.compile(r"[0-9a-f]{64}")
_MODEL_FILE = re.compile(r"[0-9a-f]{64}\.json")
_STALE_DRAFT_SECONDS = 24 * 3600


class UnknownModelError(LookupError):
    """No stored model has the id: it was never stored here, or has been deleted or has expired."""

    def __init__(self, model_id: str) -> None:
        super().__init__(f"No model has the id {model_id[:80]!a}. Use a model_id that /calibrate returned.")


class StoreError(RuntimeError):
    """The folder or a file in it is at fault, not the request."""


def store_fault(what_failed: str, error: OSError) -> StoreError:
    """Makes the error for a file operation that the system refused, with the system's reason."""
    return StoreError(f"{what_failed} ({error.strerror}). Check LMM_MODEL_DIR.")


class ModelStore:
    """A folder of models, which several processes may share.

    With `expiry_seconds`, a model is gone that long after it was last stored.
    """

    def __init__(self, folder: Path, cache_entries: int = 0, expiry_seconds: float | None = None) -> None:
        self._folder = folder.expanduser()
        self._expiry_seconds = expiry_seconds
        # The cache is keyed by content, so that a file which another replica has deleted is never served.
        self._parse = functools.lru_cache(cache_entries)(ModelDocument.model_validate_json)

    def save(self, document: ModelDocument) -> None:
        """Stores the model. If it is there already, a sound copy is renewed and a damaged one is replaced."""
        content = document.canonical_json()
        path = self._path(hashlib.sha256(content).hexdigest())
        with suppress(OSError):
            if path.read_bytes() == content:
                with suppress(OSError):  # a read-only folder still holds the model
                    os.utime(path)
                return
        try:
            make_folder(self._folder)
            write_atomically(path, content)
        except OSError as error:
            raise store_fault("The model could not be stored", error) from error

    def load(self, model_id: str) -> ModelDocument:
        """Reads a model, and checks that its content still has the hash that names it."""
        path = self._path(model_id)
        try:
            if self._has_expired(path):
                raise UnknownModelError(model_id)
            content = path.read_bytes()
        except FileNotFoundError:
            raise UnknownModelError(model_id) from None
        except OSError as error:
            raise store_fault("The model could not be read", error) from error
        if hashlib.sha256(content).hexdigest() != model_id:
            raise StoreError(f"The file of model {model_id} is damaged. Calibrate its market again to restore it.")
        try:
            return self._parse(content)
        except ValidationError as error:
            raise StoreError(f"Model {model_id} was stored by a later release. Upgrade this service.") from error

    def delete(self, model_id: str) -> None:
        """Removes a model for every process that shares the folder."""
        try:
            self._path(model_id).unlink()
        except FileNotFoundError:
            raise UnknownModelError(model_id) from None
        except OSError as error:
            raise store_fault("The model could not be deleted", error) from error

    def page(self, limit: int, after: str = "") -> ModelList:
        """Lists the first `limit` models whose ids sort after `after`, in the order of their ids."""
        try:
            files = [path for path in self._folder.iterdir() if _MODEL_FILE.fullmatch(path.name) and path.stem > after]
        except FileNotFoundError:  # nothing has been stored yet
            files = []
        except OSError as error:
            raise store_fault("The models could not be listed", error) from error
        models: list[StoredModel] = []
        for path in sorted(files, key=lambda file: file.name):
            with suppress(FileNotFoundError):  # another process has just deleted it
                if self._has_expired(path):
                    continue
                if len(models) == limit:
                    return ModelList(models=models, next=models[-1].model_id)
                models.append(self._describe(path))
        return ModelList(models=models)

    def sweep(self) -> None:
        """Removes expired models, and the drafts that killed processes left, and hides the rest from other users.

        A young draft stays, since another replica may still be writing it.
        """
        with suppress(OSError):
            for path in self._folder.iterdir():
                with suppress(OSError):
                    is_stale_draft = DRAFT_NAME.fullmatch(path.name) and age_seconds(path) > _STALE_DRAFT_SECONDS
                    if is_stale_draft or (_MODEL_FILE.fullmatch(path.name) and self._has_expired(path)):
                        path.unlink()
                    elif _MODEL_FILE.fullmatch(path.name):
                        make_private(path)  # earlier releases left it open

    def _describe(self, path: Path) -> StoredModel:
        file = path.stat()
        expiry = self._expiry_seconds
        return StoredModel(
            model_id=path.stem,
            size_bytes=file.st_size,
            stored_at=datetime.fromtimestamp(file.st_mtime, UTC),
            expires_at=None if expiry is None else datetime.fromtimestamp(file.st_mtime + expiry, UTC),
        )

    def _has_expired(self, path: Path) -> bool:
        return self._expiry_seconds is not None and age_seconds(path) > self._expiry_seconds

    def _path(self, model_id: str) -> Path:
        if not _MODEL_ID.fullmatch(model_id):
            raise UnknownModelError(model_id)
        return self._folder / f"{model_id}.json"
