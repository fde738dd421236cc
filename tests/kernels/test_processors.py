"""The kernels on processors with narrower vectors than this one's, or with none."""

import ctypes
import platform

import numpy as np
import pytest
from llvmlite import binding, ir
from scipy.spatial.distance import cdist

from skl1proj import metrics
from skl1proj._kernels.sad import sum_of_gaps
from skl1proj._kernels.simd import FEATURES, VECTOR_BYTES

CODE = """
    import numpy as np
    from skl1proj import L1NeighborsTransformer, metrics
    X = np.random.RandomState(0).randint(0, 256, (600, 150))
    print(*metrics.manhattan_distances(X[:9].astype("B"))[0])
    print(*metrics.pairwise_xi_distances(X[:9].astype("f"))[0])
    X = np.float32(X) / 7
    for options in [{"algorithm": "exact"}, {"algorithm": "sketch", "codes": "cauchy"}]:
        search = L1NeighborsTransformer(**options, random_state=0).fit(X[9:])
        print(*search.kneighbors(X[:9])[0].ravel())
"""


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="needs x86")
@pytest.mark.parametrize("features", ["", "+sse2,+avx2,+avx,+fma"])
def test_narrower_processors_give_the_same_results(features, tmp_path, python):
    if features and VECTOR_BYTES <= 32:
        pytest.skip("AVX2 is not narrower than this processor.")
    target = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    printed = python(CODE, NUMBA_CACHE_DIR=str(tmp_path), **target).splitlines()
    sums, xi, exact, sketched = (np.array(line.split(), float) for line in printed)
    X = np.random.RandomState(0).randint(0, 256, (600, 150))
    gaps = np.abs(X[:9] - X[0])
    np.testing.assert_array_equal(sums, gaps.sum(axis=1))
    np.testing.assert_allclose(xi, metrics.xi(gaps).mean(axis=1), rtol=1e-5)
    X = np.float32(X) / 7
    nearest = np.sort(cdist(X[:9], X[9:], "cityblock"))[:, :5]
    np.testing.assert_allclose(exact, nearest.ravel(), rtol=1e-12)
    assert np.mean(sketched.reshape(9, 5) <= nearest[:, -1:] * (1 + 1e-12)) >= 0.95


def module_for(features):
    """Wrap the sum of 32 byte gaps in a function of three addresses."""
    words, module = ir.VectorType(ir.IntType(64), 4), ir.Module()
    signature = ir.FunctionType(ir.VoidType(), [words.as_pointer()] * 3)
    function = ir.Function(module, signature, "sad")
    builder, (x, y, out) = ir.IRBuilder(function.append_basic_block()), function.args
    x, y = builder.load(x, align=1), builder.load(y, align=1)
    builder.store(sum_of_gaps(builder, x, y, 32, features), out, align=1)
    builder.ret_void()
    parsed = binding.parse_assembly(str(module))
    parsed.verify()
    return parsed


@pytest.mark.parametrize("features", [[], ["+sse2"], ["+avx2"], ["+neon"]], ids=str)
def test_each_instruction_set_sums_the_gaps(features, rng):

    if not set(features) <= set(FEATURES):
        pytest.skip("This processor lacks it.")
    host = binding.Target.from_default_triple()
    machine = host.create_target_machine(features=",".join(features))
    engine = binding.create_mcjit_compiler(module_for(features), machine)
    engine.finalize_object()
    call = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)
    x, y = rng.integers(0, 256, (2, 32), np.uint8)
    x[:8], y[:8], out = 0, 255, np.empty(4, np.int64)
    call(engine.get_function_address("sad"))(*(a.ctypes.data for a in (x, y, out)))
    np.testing.assert_array_equal(out, np.abs(x.astype(int) - y).reshape(4, 8).sum(1))


def test_the_neon_code_compiles_to_its_instructions():
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    try:
        target = binding.Target.from_triple("aarch64-unknown-linux-gnu")
    except RuntimeError:
        pytest.skip("This LLVM has no ARM back end.")
    module = module_for(["+neon"])
    module.triple = target.triple
    code = target.create_target_machine(features="+neon").emit_assembly(module)
    assert (code.count("uabd"), code.count("uaddlp")) == (2, 6)
