// `verify` on the stores of real daemons, while they work.
import { randomBytes, randomInt } from 'node:crypto';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import t from 'tap';
import { parseFileId } from '../../dist/fastdfs/file-id.js';
import { eventually } from '../support/client.js';
import { int64, text } from '../support/fake-fastdfs.js';
import { runCli } from '../support/programs.js';
import { skipWithoutFastDfs, startRealSites } from '../support/real-fastdfs.js';
import { overwrite } from '../support/site.js';

t.setTimeout(300_000);

async function verify(site, ...flags) {
  return JSON.parse((await runCli(site, ['verify', '--json', '-c', site.conf, ...flags])).stdout);
}

/** Sends a part of an upload, and then nothing. */
function stallUpload(t, { host, port }, size) {
  const socket = net.connect({ host, port }).on('error', () => {});
  t.teardown(() => socket.destroy());
  const fields = [int64(15 + size), Buffer.of(11, 0, 0), int64(size), text('bin', 6)];
  socket.write(Buffer.concat([...fields, randomBytes(600_000)]));
}

for (const trunk of [false, true]) {
  t.test(trunk ? 'with trunks' : 'without trunks', { skip: skipWithoutFastDfs }, async (t) => {
    const { cluster, sites } = await startRealSites(t, { trunk });
    const [source, replica] = cluster.storages;
    const upload = () => source.upload(randomBytes(randomInt(1, 100_000)));
    const ids = [];
    for (let count = 0; count < 50; count++) ids.push(await upload());
    await source.uploadSlave(await upload(), '_s', Buffer.from('slave'));
    await source.append(await source.upload(Buffer.from('a'), { appender: true }), Buffer.from('b'));
    for (const size of [900_000, 3_000_000]) stallUpload(t, source, size);

    let isOver = false;
    const verifying = Promise.all(sites.map((site) => verify(site, '--limit', '4MB'))).finally(
      () => (isOver = true),
    );
    for (let turn = 0; !isOver; turn = (turn + 7) % ids.length) {
      await source.delete(ids[turn]);
      ids[turn] = await upload();
    }
    for (const { findings, summary } of await verifying) {
      t.strictSame(
        findings.filter(({ kind }) => kind !== 'note'),
        [],
        JSON.stringify(summary),
      );
    }

    const data = randomBytes(5000);
    const { directory, name, slot } = parseFileId(await source.upload(data));
    const fileAt = ({ storePath }) =>
      path.join(storePath, 'data', directory, slot ? String(slot.trunkId).padStart(6, '0') : name);
    await eventually(() => fs.existsSync(fileAt(replica)) && fs.readFileSync(fileAt(replica)).includes(data));
    overwrite(fileAt(source), (slot?.offset ?? 0) + 100, Buffer.from('damage'));
    const found = (await verify(sites[0], '--online')).findings.filter(({ kind }) => kind !== 'note');
    const copies = [{ member: `${replica.host}:${replica.port}`, state: 'good' }];
    t.strictSame(
      found.map(({ path, offset, copies }) => [path, offset, copies]),
      [[fileAt(source), slot?.offset, copies]],
    );
  });
}
