"""One contract for every chain: its state is all that it carries, and filters come first."""

import io
from dataclasses import replace

import numpy as np
import pytest
from support import CUSUM, GLR, STAGES, WLCUSUM, tables_of

from hcwatch.chain.chain import Chain
from hcwatch.chain.filters.base import FilterSpec
from hcwatch.chain.filters.registry import build_filter
from hcwatch.chain.procedures.registry import PROCEDURES, ProcedureSpec
from hcwatch.sources.block import Block
from hcwatch.state import copy_of

N = 21
ROWS = np.random.default_rng(1).standard_normal((90, N)).astype(np.float32)


def spec_of(name, stream=CUSUM):
    told = {"shift": 1.0, "n_affected": 3.0} if PROCEDURES[name].is_oracle else {}
    return ProcedureSpec.of(name, stream, **PROCEDURES[name].defaults_at(N) | told)


SPECS = [*map(spec_of, STAGES), spec_of("hc", GLR), spec_of("hc", WLCUSUM)]


def run(chain, rows, start=0):
    block = Block(N)
    block.open(start, len(rows))
    block.observations[:, :N] = rows
    return chain.update(block, None)


@pytest.mark.parametrize("spec", SPECS, ids=lambda spec: f"{spec.name}-{spec.stream and spec.stream.statistic}")
def test_a_filtered_chain_goes_on_from_a_saved_state(spec):
    def new_chain():
        chain = Chain.of(N, [replace(spec, filter=FilterSpec("self_starting"))], tables_of(spec.stream))
        chain.train(ROWS[::-4])
        return chain

    alone, chain = build_filter(FilterSpec("self_starting"), N), new_chain()
    unfiltered = Chain.of(N, [spec], tables_of(spec.stream))
    unfiltered.train(alone.train_and_filter(ROWS[::-4]))
    expected = run(unfiltered, alone.of_rows(ROWS)[:, :N])
    first, state = run(chain, ROWS[:37]), copy_of(chain.state())
    run(chain, -ROWS, start=37)
    flat = {f"{stage}/{name}": array for stage, arrays in state.items() for name, array in arrays.items()}
    np.savez(file := io.BytesIO(), **flat)
    with np.load(io.BytesIO(file.getvalue())) as saved:
        loaded = {stage: {name: saved[f"{stage}/{name}"] for name in arrays} for stage, arrays in state.items()}
    for own in (chain, new_chain()):
        own.restore(loaded)
        np.testing.assert_allclose(np.vstack([first, run(own, ROWS[37:], start=37)]), expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("name", STAGES)
def test_a_procedure_has_the_traits_that_it_declares(name):
    spec = spec_of(name)
    chain = Chain.of(N, [spec], tables_of(spec.stream))
    (procedure,), rows = chain.procedures, ROWS.copy()
    assert run(chain, rows).shape == (len(rows), len(procedure.components))
    assert (spec.stream is not None) == procedure.reads_pvalues
    rows[40:, :4] -= 6
    assert (run(chain, rows).max() > 3 * abs(run(chain, ROWS).max()) + 5) == spec.sees_falls
    if procedure.locates:
        assert procedure.locate(-rows).streams.tolist() == [0, 1, 2, 3]
