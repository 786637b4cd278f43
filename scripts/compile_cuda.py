"""Compile every .cu file in a folder with NVRTC, which needs no GPU.

The tests write the kernels' CUDA source to the folder that CALSM_CUDA_SOURCES names. Needs the
packages nvidia-cuda-nvrtc-cu12 and nvidia-cuda-runtime-cu12.
"""

import ctypes
import sys
from importlib.metadata import distribution
from pathlib import Path


def packaged(package: str, path: str) -> Path:
    return Path(str(distribution(package).locate_file(path)))


def compile_source(nvrtc: ctypes.CDLL, source: Path) -> str | None:
    """The compiler's complaints, if it fails."""
    include = packaged("nvidia-cuda-runtime-cu12", "nvidia/cuda_runtime/include")
    options = [b"--gpu-architecture=sm_80", f"--include-path={include}".encode()]
    program, size = ctypes.c_void_p(), ctypes.c_size_t()
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.read_bytes(), source.name.encode(), 0, None, None)
    failed = nvrtc.nvrtcCompileProgram(program, len(options), (ctypes.c_char_p * len(options))(*options))
    nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    log = ctypes.create_string_buffer(size.value)
    nvrtc.nvrtcGetProgramLog(program, log)
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    return f"error {failed}: {log.value.decode()}" if failed else None


def main() -> None:
    sources = sorted(Path(sys.argv[1]).glob("*.cu")) if len(sys.argv) == 2 else []
    if not sources:
        sys.exit("usage: compile_cuda.py FOLDER, where the folder holds .cu files")
    libraries = packaged("nvidia-cuda-nvrtc-cu12", "nvidia/cuda_nvrtc/lib")
    # NVRTC opens its built-ins by name, so they must be loaded already.
    for builtins in libraries.glob("libnvrtc-builtins.so.*"):
        ctypes.CDLL(str(builtins))
    nvrtc = ctypes.CDLL(str(libraries / "libnvrtc.so.12"))
    for source in sources:
        if complaint := compile_source(nvrtc, source):
            sys.exit(f"{source.name}: {complaint}")
    print(f"NVRTC compiled {len(sources)} kernels")


if __name__ == "__main__":
    main()
