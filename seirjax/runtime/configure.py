"""The process-wide settings that make seirjax fast. Nothing here runs on import."""

import os
from pathlib import Path

# Lets XLA compile a whole loop of scalar operations into one function, some 30 times faster on JAX 0.10.
_FLAGS = {
    "--xla_backend_extra_options": "xla_cpu_small_while_loop_byte_threshold=1000000000",
    "--xla_cpu_prefer_vector_width": "512",
}


def configure() -> None:
    """Turn on float64, a CPU device per core, the compile cache and XLA's fast flags. Call it before computing."""
    import jax

    theirs = os.environ.get("XLA_FLAGS", "")
    ours = [f"{flag}={value}" for flag, value in _FLAGS.items() if flag not in theirs]
    os.environ["XLA_FLAGS"] = " ".join([theirs, *ours]).strip()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", max(4, os.cpu_count() or 1))
    cache = Path(os.environ.get("SEIRJAX_CACHE") or Path.home() / ".cache" / "seirjax")
    jax.config.update("jax_compilation_cache_dir", str(cache))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
