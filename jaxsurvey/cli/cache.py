"""Compiled kernels, kept between runs of the command."""

import os
import warnings

import jax
import platformdirs


def keep_compiled_kernels() -> None:
    """Point JAX's compilation cache at the user's cache folder, unless they have set their own.

    A cache that cannot be read or written costs time, and nothing else.
    """
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            folder = platformdirs.user_cache_path("jaxsurvey")
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
