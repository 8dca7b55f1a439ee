"""Settings, from LMM_* environment variables."""

import math
from pathlib import Path

from platformdirs import user_data_path
from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from engine.simulation.runtime import available_cores


def usable_cores(quota_file: Path = Path("/sys/fs/cgroup/cpu.max")) -> int:
    """The cores that the process may run on, or fewer under a container's CPU quota."""
    cores = available_cores()
    try:
        quota, period = map(int, quota_file.read_text().split())
    except (OSError, ValueError):  # no cgroup, or a quota of "max"
        return cores
    return min(cores, math.ceil(quota / period))


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="LMM_", env_ignore_empty=True, protected_namespaces=())

    threads: int = Field(default_factory=usable_cores, ge=1, le=4096)
    model_dir: Path = Field(default_factory=lambda: user_data_path("lmm-pricer") / "models")
