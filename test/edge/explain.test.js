// `info` and the status page say what a request really gets.
import fs from 'node:fs';
import t from 'tap';
import { ADMIN_ON } from '../support/admin.js';
import { eventually } from '../support/client.js';
import {
  SELF,
  SOURCE,
  skipWithoutLoopbackRange,
  startGroup,
  STRANGER,
  TWO_DAYS,
} from '../support/cluster.js';
import { mint, overwrite } from '../support/site.js';

if (skipWithoutLoopbackRange) t.plan(0, skipWithoutLoopbackRange);
t.jobs = 4;

for (const settings of [
  {},
  { response_mode: 'redirect' },
  { 'edge.fallback': 'always' },
  { response_mode: 'redirect', 'edge.fallback': 'always' },
]) {
  t.test(JSON.stringify(settings), async (t) => {
    const { site, source, replica, serve } = await startGroup(t);
    fs.rmSync(`${site.dir}/store1`, { recursive: true });
    const edge = await serve({ ...settings, ...ADMIN_ON, 'edge.allow_missing_stores': true });
    await eventually(async () => (await edge.get(source.upload().id)).status < 400);
    const spoilt = site.pack({ source: SELF });
    overwrite(spoilt.path, 30, Buffer.from('spoilt'));
    const files = [spoilt];
    for (const from of [SELF, SOURCE, STRANGER]) {
      for (const age of [60, TWO_DAYS]) {
        const fields = { source: from, age };
        files.push(
          mint(fields),
          mint({ ...fields, store: 'M01' }),
          mint({ ...fields, group: 'other' }),
          site.add(fields),
        );
        for (const size of [1000, 5000]) {
          const file = mint(fields);
          site.put({ ...file, data: Buffer.alloc(size) });
          files.push(file);
        }
      }
    }
    for (const file of files) {
      replica.add(source.add(file));
      for (const link of [file.id, `${file.id}?redirect=1`]) {
        const { outcome } = await (
          await fetch(`${edge.admin.url}/page/explain`, { method: 'POST', body: link })
        ).json();
        const asked = () => source.peer.requests.length + replica.peer.requests.length;
        const before = asked();
        const { status, headers } = await edge.get(link);
        t.match(outcome, asked() > before ? /^a fetch from/ : new RegExp(`^${status}: `), link);
        if (status === 302) t.match(outcome, new URL(headers.location).origin);
      }
    }
  });
}
