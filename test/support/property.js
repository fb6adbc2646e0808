import fc from 'fast-check';

/** Checks a property with a fixed seed. `SEED=n` and `RUNS=n` explore further. */
export async function holds(t, property, numRuns = 500) {
  const result = await fc.check(property, {
    seed: Number(process.env.SEED ?? 1),
    numRuns: Number(process.env.RUNS ?? numRuns),
  });
  t.notOk(result.failed, `holds in ${result.numRuns} runs`, {
    counterexample: JSON.stringify(result.counterexample)?.slice(0, 3000),
    error: String(result.errorInstance ?? ''),
  });
}
