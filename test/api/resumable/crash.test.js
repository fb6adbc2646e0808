import { fileURLToPath } from 'node:url';
import t from 'tap';
import { eventually } from '../../support/client.js';
import { launch } from '../../support/programs.js';
import { SLOW, storesFor } from '../../support/stores.js';

const inBothStores = storesFor(t);
const DOOMED = fileURLToPath(new URL('../../support/doomed-upload.js', import.meta.url));
const MAX_STEPS = 76;
const PARTS = ['aaaa', 'bbbb', 'cc'];

/** Gives the files that the backend has in the end, or nothing if the step never came. */
async function killAndResume(t, { site, open }, step, occurrence) {
  // It is open throughout, as another worker would be.
  const survivor = await open();
  const run = launch(site, process.execPath, [DOOMED, site.conf, step, String(occurrence)]);
  if ((await run.exit) === 0) return undefined;
  t.equal(run.child.signalCode, 'SIGKILL', run.stderr);

  // Its clock is past the dead process's leases.
  const restarted = await open({ aheadMs: 60_000 });
  const upload = restarted.upload('doomed', PARTS, { metadata: { colour: 'red' } });
  const { file: merged, chunks = [] } = (await upload.status()) ?? {};
  const kept = merged ? [0, 1, 2] : chunks.map(({ index }) => index);
  t.ok(kept.join('').startsWith(run.stdout), `acknowledged [${run.stdout}], kept [${kept}]`);

  for (const index of PARTS.keys()) if (!kept.includes(index)) await upload.put(index);
  const file = await upload.merge();
  t.same(await restarted.read(file), upload.data);
  t.same(await survivor.upload('doomed', PARTS).merge(), file);
  const isOwed = (kind) => ['loose', 'clear', 'lease'].includes(kind);
  await eventually(async () => !(await restarted.kinds()).some(isOwed));
  t.equal(await restarted.usedBytes(), 0, 'the total has not drifted');
  return { files: restarted.mergedFiles().length, spoolFiles: restarted.spoolFiles().length };
}

for (const [moment, step, occurrence] of [
  ["during a chunk's write", 'writing', 2],
  ["between a chunk's bytes and its record", 'before chunk', 2],
  ['inside a commit', 'committing', 2],
  ['after an acknowledgement', 'acknowledged', 2],
  ['during the merge', 'merging', 2],
  ['between storing the file and recording it', 'before clear', 1],
  ['during the clean-up', 'before chunk', 4],
]) {
  inBothStores(
    `kill -9 ${moment}`,
    async (t, node) => {
      t.same(await killAndResume(t, node, step, occurrence), { files: 1, spoolFiles: 0 });
    },
    { redisIsSlow: step !== 'before chunk' || occurrence > 2 },
  );
}

// In the two gaps after a backend has stored something and before its id is written down, that one thing is left over.
if (!SLOW.skip) {
  for (let occurrence = 1; occurrence <= MAX_STEPS; occurrence++)
    inBothStores(`kill -9 at step ${occurrence}`, async (t, node) => {
      const left = await killAndResume(t, node, 'any', occurrence);
      if (occurrence === MAX_STEPS) t.equal(left, undefined, 'there is no further step');
      if (!left) return;
      const { files, spoolFiles } = left;
      t.ok(
        files + spoolFiles <= 2 && (node.isRedis || spoolFiles === 0),
        `${files} files and ${spoolFiles} chunks`,
      );
    });
} else t.test('kill -9 before, in and after every commit', { ...SLOW }, () => {});
